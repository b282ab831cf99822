/* Weighted rendezvous hashing (Thaler and Ravishankar, 1998; weights by Schindelhauer and
 * Schomaker, 2005). Every node draws a number u in (0, 1) from the key and its own name, and the
 * nodes with the lowest -ln(u) / weight hold the key. */
#include "client/lab/algorithm.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

struct bidder {
    uint64_t seed;
    double inverse_weight;
};

static bool prepare(struct placing *placing)
{
    const size_t nodes = ring_member_count(placing->ring);
    struct bidder *bidders = calloc(nodes, sizeof *bidders);
    for (size_t i = 0; bidders != NULL && i < nodes; i++) {
        const struct ring_member *member = ring_member(placing->ring, i);
        bidders[i].seed = ring_position(member->name, strlen(member->name));
        bidders[i].inverse_weight = 1 / member->weight;
    }
    placing->table = bidders;
    placing->bytes = nodes * sizeof *bidders;
    return bidders != NULL;
}

/* Both inputs are hashes already, so two rounds of multiply and shift are enough. */
static double draw(uint64_t position, uint64_t seed)
{
    uint64_t bits = (position ^ seed) * UINT64_C(0x9e3779b97f4a7c15);
    bits = (bits ^ bits >> 32) * UINT64_C(0xbf58476d1ce4e5b9);
    return ((double)(int64_t)(bits >> 12) + 0.5) * 0x1p-52;
}

static void assign(const struct placing *placing)
{
    const struct bidder *bidders = placing->table;
    const size_t nodes = ring_member_count(placing->ring);
    const size_t last = placing->copies - 1U;
    for (size_t key = 0; key < placing->keys->count; key++) {
        uint16_t *owners = &placing->owners[key * placing->copies];
        double lowest[RING_MAX_REPLICAS];
        for (size_t i = 0; i < RING_MAX_REPLICAS; i++) {
            lowest[i] = HUGE_VAL;
        }
        for (size_t node = 0; node < nodes; node++) {
            const double u = draw(placing->keys->positions[key], bidders[node].seed);
            /* -ln(u) is at least 1 - u, which spares most nodes the logarithm. */
            if ((1 - u) * bidders[node].inverse_weight >= lowest[last]) {
                continue;
            }
            const double score = -log(u) * bidders[node].inverse_weight;
            if (score >= lowest[last]) {
                continue;
            }
            size_t place = last;
            for (; place > 0 && lowest[place - 1] > score; place--) {
                lowest[place] = lowest[place - 1];
                owners[place] = owners[place - 1];
            }
            lowest[place] = score;
            owners[place] = (uint16_t)node;
        }
    }
}

const struct algorithm algorithm_rendezvous = {
    .name = "rendezvous",
    .title = "weighted rendezvous",
    .placement = RING_HASHED,
    .prepare = prepare,
    .assign = assign,
};
