/* Growth of the store's arrays. */
#ifndef STORAGE_ARRAY_H
#define STORAGE_ARRAY_H

#include <stdlib.h>

/* Returns `items`, moved if need be so that it has room for `count` > 0 of them; or NULL, leaving
 * `items` and *capacity as they were. */
static inline void *array_reserve(void *items, size_t *capacity, size_t count, size_t item_size)
{
    if (count <= *capacity) {
        return items;
    }
    size_t wanted = *capacity + *capacity / 2 + 4;
    wanted = wanted < count ? count : wanted;
    void *moved = reallocarray(items, wanted, item_size);
    if (moved != NULL) {
        *capacity = wanted;
    }
    return moved;
}

#endif
