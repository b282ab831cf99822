/* However a stream is cut into pieces, the parser finds the same requests in it. */
#include "tests/resp/transcript.h"

#include <assert.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size == 0) {
        return 0;
    }
    struct bytes stream = {data + 1, size - 1};
    struct buffer whole = {0};
    struct buffer cut = {0};
    transcript_write(stream, size, &whole);
    transcript_write(stream, (size_t)data[0] % 16 + 1, &cut);
    assert(bytes_equal(buffer_bytes(&whole), buffer_bytes(&cut)));
    buffer_free(&whole);
    buffer_free(&cut);
    return 0;
}
