/* cmocka, with the headers that it needs first, and seeded random numbers. */
#ifndef TESTS_RESP_CHECK_H
#define TESTS_RESP_CHECK_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

static inline size_t random_below(unsigned *seed, size_t bound)
{
    return (size_t)rand_r(seed) % bound;
}

#endif
