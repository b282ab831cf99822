/* The list of algorithms, and those that are a few lines each. */
#include "client/lab/algorithm.h"

const struct algorithm *const algorithms[ALGORITHM_COUNT] = {
    &algorithm_modulo,     &algorithm_hashed, &algorithm_balanced, &algorithm_jump,
    &algorithm_rendezvous, &algorithm_maglev, &algorithm_bounded,
};

static bool prepare_nothing(struct placing *placing)
{
    placing->bytes = 0;
    return true;
}

/* Further copies go to the nodes that follow. */
static void assign_modulo(const struct placing *placing)
{
    const size_t nodes = ring_member_count(placing->ring);
    uint16_t *owner = placing->owners;
    for (size_t key = 0; key < placing->keys->count; key++) {
        size_t node = placing->keys->positions[key] % nodes;
        for (uint16_t copy = 0; copy < placing->copies; copy++) {
            *owner++ = (uint16_t)node;
            node = node + 1 == nodes ? 0 : node + 1;
        }
    }
}

const struct algorithm algorithm_modulo = {
    .name = "modulo",
    .title = "hash mod N",
    .placement = RING_HASHED,
    .no_weights = "hash mod N has no weights",
    .prepare = prepare_nothing,
    .assign = assign_modulo,
};

static bool prepare_ring(struct placing *placing)
{
    placing->bytes = ring_lookup_bytes(placing->ring);
    return true;
}

static void assign_ring(const struct placing *placing)
{
    uint16_t *owner = placing->owners;
    for (size_t key = 0; key < placing->keys->count; key++) {
        const struct ring_replicas replicas =
            ring_lookup(placing->ring, placing->keys->positions[key]);
        for (uint16_t copy = 0; copy < placing->copies; copy++) {
            *owner++ = replicas.members[copy];
        }
    }
}

const struct algorithm algorithm_hashed = {
    .name = "hashed",
    .title = "hashed vnodes",
    .placement = RING_HASHED,
    .has_vnodes = true,
    .prepare = prepare_ring,
    .assign = assign_ring,
};

const struct algorithm algorithm_balanced = {
    .name = "balanced",
    .title = "balanced vnodes",
    .placement = RING_BALANCED,
    .has_vnodes = true,
    .prepare = prepare_ring,
    .assign = assign_ring,
};

/* Lamping and Veach, 2014. As buckets are added, a key in bucket b next jumps to bucket
 * (b + 1) / r, for a random r in (0, 1]. The paper's generator, seeded by the key, supplies r. */
uint32_t algorithm_jump_bucket(uint64_t key, uint32_t buckets)
{
    for (uint32_t bucket = 0;;) {
        key = key * UINT64_C(2862933555777941757) + 1;
        const double inverse = 0x1p31 / (double)((key >> 33) + 1);
        const double next = (bucket + 1.0) * inverse;
        if (next >= buckets) {
            return bucket;
        }
        bucket = (uint32_t)next;
    }
}

static void assign_jump(const struct placing *placing)
{
    const uint32_t nodes = (uint32_t)ring_member_count(placing->ring);
    for (size_t key = 0; key < placing->keys->count; key++) {
        placing->owners[key] =
            (uint16_t)algorithm_jump_bucket(placing->keys->positions[key], nodes);
    }
}

const struct algorithm algorithm_jump = {
    .name = "jump",
    .title = "jump hash",
    .placement = RING_HASHED,
    .no_weights = "jump hash has no weights",
    .no_replicas = "jump hash gives a key one node",
    .no_middle_leave = "jump hash can remove only the last node",
    .prepare = prepare_nothing,
    .assign = assign_jump,
};
