/* Maglev hashing (Eisenbud and others, 2016). Each node has its own order of preference over the
 * slots of a table, and the nodes take turns to claim their favourite free slot. Weights set how
 * often a node's turn comes. */
#include "client/lab/algorithm.h"

#include <stdlib.h>
#include <string.h>

enum {
    /* Prime, so that any step visits every slot. The size must not change with the nodes. */
    SLOTS = 65537,
    FREE = UINT16_MAX,
};

struct claimant {
    uint32_t slot;
    uint32_t step;
    double turns; /* earned, and not yet taken */
};

static void populate(const struct ring *ring, struct claimant *claimants, uint16_t *table)
{
    const size_t nodes = ring_member_count(ring);
    double heaviest = 0;
    for (size_t i = 0; i < nodes; i++) {
        const struct ring_member *member = ring_member(ring, i);
        const uint64_t hash = ring_position(member->name, strlen(member->name));
        claimants[i].slot = (uint32_t)hash % SLOTS;
        claimants[i].step = (uint32_t)(hash >> 32) % (SLOTS - 1) + 1;
        heaviest = member->weight > heaviest ? member->weight : heaviest;
    }
    memset(table, 0xff, SLOTS * sizeof *table);
    for (size_t filled = 0, node = 0; filled < SLOTS; node = node + 1 < nodes ? node + 1 : 0) {
        struct claimant *claimant = &claimants[node];
        claimant->turns += ring_member(ring, node)->weight / heaviest;
        if (claimant->turns >= 1) {
            claimant->turns -= 1;
            while (table[claimant->slot] != FREE) {
                claimant->slot = (claimant->slot + claimant->step) % SLOTS;
            }
            table[claimant->slot] = (uint16_t)node;
            filled++;
        }
    }
}

static bool prepare(struct placing *placing)
{
    struct claimant *claimants = calloc(ring_member_count(placing->ring), sizeof *claimants);
    placing->bytes = SLOTS * sizeof(uint16_t);
    placing->table = malloc(placing->bytes);
    const bool ready = claimants != NULL && placing->table != NULL;
    if (ready) {
        populate(placing->ring, claimants, placing->table);
    }
    free(claimants);
    return ready;
}

static void assign(const struct placing *placing)
{
    const uint16_t *table = placing->table;
    for (size_t key = 0; key < placing->keys->count; key++) {
        placing->owners[key] = table[placing->keys->positions[key] % SLOTS];
    }
}

const struct algorithm algorithm_maglev = {
    .name = "maglev",
    .title = "Maglev",
    .placement = RING_HASHED,
    .no_replicas = "Maglev gives a key one node",
    .prepare = prepare,
    .assign = assign,
};
