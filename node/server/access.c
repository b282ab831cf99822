#include "node/server/access.h"

#include "node/server/option_table.h"

enum {
    /* Whoever has seen one datagram can test guesses at the secret, as fast as they can hash. */
    SHORTEST_SECRET = 32,
    /* A password can only be guessed at by asking a node. */
    SHORTEST_PASSWORD = 12,
};

#define PASSWORD_PURPOSE "ringkv 1 password"

static bool read_file(const char *flag, const char *path, size_t shortest, struct secret *secret,
                      struct log *log)
{
    const char *problem = secret_read(path, secret);
    if (problem != NULL) {
        /* Without the path, which may be a secret that was typed in its place. */
        log_write(log, CORE_ERROR, "cannot use the file named by --%s: %s", flag, problem);
        return false;
    }
    if (strlen(secret->text) < shortest) {
        log_write(log, CORE_ERROR,
                  "cannot use --%s %s: it has fewer than %zu characters; make a good one with: "
                  "(umask 077; openssl rand -hex 32 > FILE)",
                  flag, path, shortest);
        return false;
    }
    if (secret->exposed) {
        log_write(log, CORE_WARNING,
                  "--%s %s is open to every user of this host; run chmod o= on it", flag, path);
    }
    return true;
}

static bool derive(const struct secret *secret, const char *purpose, struct secret_key *key,
                   struct log *log)
{
    bool derived = secret_derive(bytes_of_text(secret->text), purpose, key);
    if (!derived) {
        log_write(log, CORE_ERROR, "OpenSSL cannot derive a key; check its installation");
    }
    return derived;
}

static bool load_password(struct access_password *password, const char *flag, const char *path,
                          struct log *log)
{
    struct secret secret;
    password->is_set = path[0] != '\0';
    bool loaded = !password->is_set || (read_file(flag, path, SHORTEST_PASSWORD, &secret, log) &&
                                        derive(&secret, PASSWORD_PURPOSE, &password->digest, log));
    secret_wipe(&secret, sizeof secret);
    return loaded;
}

static bool matches(const struct access_password *password, const struct secret_key *digest)
{
    return password->is_set && secret_keys_equal(&password->digest, digest);
}

/* After the passwords, so that it can be told apart from them. */
static bool load_secret(struct access *access, const char *path, struct log *log)
{
    struct secret secret;
    struct secret_key as_password;
    bool loaded = read_file("secret-file", path, SHORTEST_SECRET, &secret, log) &&
                  derive(&secret, "ringkv 1 links", &access->link_key, log) &&
                  derive(&secret, "ringkv 1 gossip", &access->gossip_key, log) &&
                  derive(&secret, PASSWORD_PURPOSE, &as_password, log);
    secret_wipe(&secret, sizeof secret);
    if (loaded && (matches(&access->data, &as_password) || matches(&access->admin, &as_password) ||
                   (access->admin.is_set && matches(&access->data, &access->admin.digest)))) {
        log_write(log, CORE_ERROR,
                  "the secret and the two passwords must all differ, or the holder of one could "
                  "act as the holder of another; make a file for each");
        return false;
    }
    return loaded;
}

static bool check_exposure(const struct options *options, struct log *log)
{
    bool has_secret = options->secret_file[0] != '\0';
    bool has_password =
        options->password_file[0] != '\0' || options->admin_password_file[0] != '\0';
    if (has_password && !has_secret) {
        log_write(log, CORE_ERROR,
                  "a password needs --secret-file too, or anyone could pose as a node instead");
        return false;
    }
    const char *flag = option_exposed_port(options);
    if (flag == NULL) {
        return true;
    }
    if (!has_password && !options->insecure) {
        log_write(log, CORE_ERROR,
                  "--%s is open to other hosts, and any of them could read and change all data; "
                  "add %s--password-file and --admin-password-file, or else --insecure",
                  flag, has_secret ? "" : "--secret-file, ");
        return false;
    }
    if (!has_password) {
        log_write(log, CORE_WARNING,
                  "--insecure: whoever can reach --%s may read and change all data, and the ring",
                  flag);
    } else if (options->tls_cert[0] == '\0') {
        log_write(log, CORE_WARNING,
                  "clients' passwords and data cross the network in clear; add --tls-cert and "
                  "--tls-key");
    }
    return true;
}

bool access_load(struct access *access, const struct options *options, struct log *log)
{
    *access = (struct access){.has_secret = options->secret_file[0] != '\0'};
    if (options->tls_cert[0] != '\0') {
        access->tls_cert = options->tls_cert;
        access->tls_key = options->tls_key;
    }
    return check_exposure(options, log) &&
           load_password(&access->data, "password-file", options->password_file, log) &&
           load_password(&access->admin, "admin-password-file", options->admin_password_file,
                         log) &&
           (!access->has_secret || load_secret(access, options->secret_file, log));
}

bool access_is_required(const struct access *access)
{
    return access->data.is_set || access->admin.is_set;
}

enum access_level access_check(const struct access *access, struct bytes password)
{
    if (!access_is_required(access)) {
        return ACCESS_OPERATOR;
    }
    struct secret_key digest;
    if (password.size == 0 || password.size > SECRET_MAX_SIZE ||
        !secret_derive(password, PASSWORD_PURPOSE, &digest)) {
        return ACCESS_NONE;
    }
    bool is_data = matches(&access->data, &digest);
    bool is_admin = matches(&access->admin, &digest);
    if (is_admin) {
        return ACCESS_OPERATOR;
    }
    return is_data ? ACCESS_DATA : ACCESS_NONE;
}
