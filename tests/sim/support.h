/* Seeded random numbers and allocation for the simulator, which stops when memory runs out. */
#ifndef TESTS_SIM_SUPPORT_H
#define TESTS_SIM_SUPPORT_H

#include <assert.h>
#include <stdlib.h>

#include "storage/record.h"

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

static inline uint64_t random_next(uint64_t *state)
{
    *state += 0x9e3779b97f4a7c15U;
    return record_mix(*state);
}

static inline void *allocate(size_t count, size_t size)
{
    void *memory = calloc(count > 0 ? count : 1, size);
    assert(memory != NULL);
    return memory;
}

/* Makes room for one more item in an array that only this function has sized. */
static inline void *grow(void *items, size_t count, size_t item_size)
{
    if (items != NULL && (count < 16 || (count & (count - 1)) != 0)) {
        return items;
    }
    void *larger = realloc(items, (count < 16 ? 16 : 2 * count) * item_size);
    assert(larger != NULL);
    return larger;
}

#endif
