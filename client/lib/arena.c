#include "client/lib/arena.h"

#include <stdalign.h>
#include <stdlib.h>

enum {
    SMALLEST_BLOCK = 4 * 1024,
    LARGEST_KEPT_BLOCK = 4 * 1024 * 1024,
};

struct arena_block {
    struct arena_block *older;
    size_t used;
    size_t capacity;
    alignas(uint64_t) char data[];
};

static struct arena_block *add_block(struct arena *arena, size_t size)
{
    size_t capacity = arena->newest == NULL ? SMALLEST_BLOCK : 2 * arena->newest->capacity;
    if (capacity > LARGEST_KEPT_BLOCK) {
        capacity = LARGEST_KEPT_BLOCK;
    }
    if (capacity < size) {
        capacity = size;
    }
    struct arena_block *block = malloc(sizeof *block + capacity);
    if (block != NULL) {
        *block = (struct arena_block){.older = arena->newest, .capacity = capacity};
        arena->newest = block;
    }
    return block;
}

void *arena_allocate(struct arena *arena, size_t size)
{
    size = (size + alignof(uint64_t) - 1) & ~(alignof(uint64_t) - 1);
    struct arena_block *block = arena->newest;
    if (block == NULL || block->capacity - block->used < size) {
        block = add_block(arena, size);
    }
    if (block == NULL) {
        return NULL;
    }
    block->used += size;
    return block->data + block->used - size;
}

const char *arena_copy(struct arena *arena, struct bytes bytes)
{
    char *copy = arena_allocate(arena, bytes.size + 1);
    if (copy == NULL) {
        return NULL;
    }
    if (bytes.size > 0) {
        memcpy(copy, bytes.data, bytes.size);
    }
    copy[bytes.size] = '\0';
    return copy;
}

static void free_blocks(struct arena_block *block)
{
    while (block != NULL) {
        struct arena_block *older = block->older;
        free(block);
        block = older;
    }
}

void arena_reset(struct arena *arena)
{
    struct arena_block *kept = arena->newest;
    if (kept == NULL || kept->capacity > LARGEST_KEPT_BLOCK) {
        arena_free(arena);
        return;
    }
    free_blocks(kept->older);
    kept->older = NULL;
    kept->used = 0;
}

void arena_free(struct arena *arena)
{
    free_blocks(arena->newest);
    arena->newest = NULL;
}
