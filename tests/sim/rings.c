/* Watches the rings that the nodes serve from. */
#include "tests/sim/sim.h"

#include <inttypes.h>

static void take_newest(struct sim *sim, uint64_t epoch, struct bytes encoded)
{
    struct newest_ring *newest = &sim->newest;
    ring_free(newest->ring);
    enum ringkv_status status = ring_decode(encoded.data, encoded.size, &newest->ring);
    assert(status == RINGKV_OK);
    uint32_t members = host_members_of(sim, newest->ring);
    if ((members & newest->former & ~newest->members) != 0) {
        sim_fail(sim, "a former member is back in epoch %" PRIu64, epoch);
    }
    newest->epoch = epoch;
    newest->members = members;
    newest->former |= members;
    durability_check(sim);
}

static void check_agreement(struct sim *sim, uint64_t epoch, struct bytes encoded)
{
    uint64_t hash = ring_position(encoded.data, encoded.size);
    for (size_t i = 0; i < sim->seen_ring_count; i++) {
        if (sim->seen_rings[i].epoch == epoch) {
            if (sim->seen_rings[i].hash != hash) {
                sim_fail(sim, "there are two rings for epoch %" PRIu64, epoch);
            }
            return;
        }
    }
    sim->seen_rings = grow(sim->seen_rings, sim->seen_ring_count, sizeof *sim->seen_rings);
    sim->seen_rings[sim->seen_ring_count++] = (struct seen_ring){epoch, hash};
}

void rings_observe(struct sim_node *node)
{
    struct sim *sim = node->sim;
    const struct ring *ring = core_ring(node->core);
    uint64_t epoch = core_epoch(node->core);
    if (ring == NULL || epoch == node->seen_epoch || node->cluster_id != sim->nodes[0].cluster_id) {
        return;
    }
    if (epoch < node->seen_epoch) {
        sim_fail(sim, "%s went back to epoch %" PRIu64, node->label, epoch);
    }
    node->seen_epoch = epoch;
    size_t size = ring_encoded_size(ring);
    uint8_t *encoded = allocate(size, 1);
    ring_encode(ring, encoded);
    check_agreement(sim, epoch, (struct bytes){encoded, size});
    if (epoch > sim->newest.epoch) {
        take_newest(sim, epoch, (struct bytes){encoded, size});
    }
    free(encoded);
}
