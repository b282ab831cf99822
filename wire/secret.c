#include "wire/secret.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/kdf.h>
#include <openssl/params.h>
#include <sys/stat.h>
#include <unistd.h>

/* Without stdio, which would leave a copy in its buffer. The file may be a pipe. */
static const char *read_start(int descriptor, uint8_t *data, size_t capacity, size_t *size)
{
    while (*size < capacity) {
        ssize_t got = read(descriptor, data + *size, capacity - *size);
        if (got == 0) {
            break;
        }
        if (got < 0 && errno != EINTR) {
            return strerror(errno);
        }
        *size += got > 0 ? (size_t)got : 0;
    }
    return NULL;
}

static const char *take_line(struct bytes line, struct secret *out)
{
    line.size -= line.size > 0 && line.data[line.size - 1] == '\n';
    line.size -= line.size > 0 && line.data[line.size - 1] == '\r';
    if (line.size == 0) {
        return "the file is empty";
    }
    if (memchr(line.data, '\n', line.size) != NULL ||
        !bytes_to_text(line, out->text, sizeof out->text)) {
        return "the file must hold one line of text, of up to 512 bytes";
    }
    return NULL;
}

const char *secret_read(const char *path, struct secret *out)
{
    *out = (struct secret){0};
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0) {
        return strerror(errno);
    }
    struct stat facts;
    out->exposed = fstat(descriptor, &facts) == 0 && (facts.st_mode & (S_IROTH | S_IWOTH)) != 0;
    uint8_t content[SECRET_MAX_SIZE + sizeof "\r\n"];
    size_t size = 0;
    const char *problem = read_start(descriptor, content, sizeof content, &size);
    close(descriptor);
    if (problem == NULL) {
        problem = take_line((struct bytes){content, size}, out);
    }
    secret_wipe(content, sizeof content);
    return problem;
}

bool secret_derive(struct bytes material, const char *purpose, struct secret_key *out)
{
    EVP_KDF *method = EVP_KDF_fetch(NULL, "HKDF", NULL);
    EVP_KDF_CTX *context = method != NULL ? EVP_KDF_CTX_new(method) : NULL;
    const OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, (char *)"SHA256", 0),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_KEY, (void *)material.data, material.size),
        OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_INFO, (void *)purpose, strlen(purpose)),
        OSSL_PARAM_construct_end(),
    };
    bool derived =
        context != NULL && EVP_KDF_derive(context, out->bytes, sizeof out->bytes, parameters) == 1;
    EVP_KDF_CTX_free(context);
    EVP_KDF_free(method);
    return derived;
}

bool secret_keys_equal(const struct secret_key *a, const struct secret_key *b)
{
    return CRYPTO_memcmp(a->bytes, b->bytes, sizeof a->bytes) == 0;
}

void secret_wipe(void *memory, size_t size)
{
    OPENSSL_cleanse(memory, size);
}
