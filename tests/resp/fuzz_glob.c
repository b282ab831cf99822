/* The first byte says where the pattern ends and the key starts. */
#include "tests/resp/plain_glob.h"

#include <assert.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size > 0) {
        struct bytes pattern = {data + 1, data[0] % size};
        struct bytes key = {pattern.data + pattern.size, size - 1 - pattern.size};
        assert(plain_glob_agrees(pattern, key));
    }
    return 0;
}
