/* Consistent hashing with bounded loads (Mirrokni, Thorup and Zadimoghaddam, 2018). A node has
 * room for the load factor times its fair load, and a key goes to the first node clockwise that
 * still has room. So a key's place depends on the keys that came before it. */
#include "client/lab/algorithm.h"

#include <math.h>
#include <stdlib.h>

static size_t set_room(const struct placing *placing, double (*rounded)(double))
{
    size_t *room = placing->table;
    size_t total = 0;
    for (size_t i = 0; i < ring_member_count(placing->ring); i++) {
        double fair = ring_fair_share(placing->ring, i) * (double)placing->keys->count;
        room[i] = (size_t)rounded(placing->load_factor * fair);
        total += room[i];
    }
    return total;
}

static bool prepare(struct placing *placing)
{
    const size_t nodes = ring_member_count(placing->ring);
    placing->bytes = ring_lookup_bytes(placing->ring) + nodes * sizeof(size_t);
    placing->table = calloc(nodes, sizeof(size_t));
    if (placing->table == NULL) {
        return false;
    }
    /* The cap is passed, by less than one key, only where the keys would not fit under it. */
    if (set_room(placing, floor) < placing->keys->count) {
        set_room(placing, ceil);
    }
    return true;
}

static void assign(const struct placing *placing)
{
    size_t *room = placing->table;
    const size_t segments = ring_segment_count(placing->ring);
    for (size_t key = 0; key < placing->keys->count; key++) {
        size_t segment = ring_segment_at(placing->ring, placing->keys->positions[key]);
        uint16_t node;
        while (room[node = ring_segment_replicas(placing->ring, segment).members[0]] == 0) {
            segment = segment + 1 < segments ? segment + 1 : 0;
        }
        room[node]--;
        placing->owners[key] = node;
    }
}

const struct algorithm algorithm_bounded = {
    .name = "bounded",
    .title = "bounded loads",
    .placement = RING_HASHED,
    .has_vnodes = true,
    .no_replicas = "bounded loads give a key one node",
    .prepare = prepare,
    .assign = assign,
};
