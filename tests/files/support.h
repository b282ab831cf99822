/* What the tests of client/files/ share. */
#ifndef TESTS_FILES_SUPPORT_H
#define TESTS_FILES_SUPPORT_H

#include "client/files/pair.h"

#include <stdio.h>
#include <stdlib.h>

/* A string literal, which may hold NULs. */
#define BYTES(literal) ((struct bytes){(const uint8_t *)(literal), sizeof(literal) - 1})

static inline FILE *open_bytes(struct bytes data)
{
    FILE *stream = fmemopen(data.size > 0 ? (void *)data.data : "", data.size, "rb");
    if (stream == NULL) {
        abort();
    }
    return stream;
}

static inline bool pairs_equal(const struct pair *a, const struct pair *b)
{
    return bytes_equal(a->key, b->key) && bytes_equal(a->value, b->value) &&
           a->expires_at_ms == b->expires_at_ms;
}

#endif
