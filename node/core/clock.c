#include <stdlib.h>

#include "node/core/state.h"

enum {
    TOLERANCE_MS = 1000,
    RECHECK_MS = 250,
    MAX_SAMPLES = 63,
    ENOUGH_WITNESSES = 3,
};

static int64_t own_offset_ms(const struct core *core)
{
    return (int64_t)(core->wall_us / 1000 - core->now_ms);
}

static bool agree(int64_t a_ms, int64_t b_ms)
{
    return (a_ms > b_ms ? (uint64_t)a_ms - (uint64_t)b_ms : (uint64_t)b_ms - (uint64_t)a_ms) <=
           TOLERANCE_MS;
}

static bool most_agree(const int64_t *samples, size_t count, size_t witnesses, int64_t offset_ms)
{
    size_t agreeing = 0;
    for (size_t i = 0; i < count; i++) {
        agreeing += agree(samples[i], offset_ms);
    }
    return agreeing > count / 2 && agreeing >= witnesses;
}

static int compare_offsets(const void *a, const void *b)
{
    int64_t left = *(const int64_t *)a;
    int64_t right = *(const int64_t *)b;
    return (left > right) - (left < right);
}

static struct clock poll_members(const struct core *core)
{
    const struct ring *ring = core->cluster->ring;
    size_t members = ring_member_count(ring);
    int64_t own_ms = own_offset_ms(core);
    int64_t samples[MAX_SAMPLES];
    size_t count = 0;
    for (size_t i = 0; i < members && count < MAX_SAMPLES; i++) {
        uint64_t id = ring_member(ring, i)->id;
        const struct gossip_peer *peer = gossip_peer(core->peers.gossip, id);
        if (id == core->identity.node_id) {
            samples[count++] = own_ms;
        } else if (peer != NULL && peer->clock_known) {
            samples[count++] = peer->clock_offset_ms;
        }
    }
    size_t witnesses = (size_t)min_u64(majority_of(members), ENOUGH_WITNESSES);
    if (count < witnesses) {
        return (struct clock){.trust = CLOCK_UNCHECKED};
    }
    if (most_agree(samples, count, witnesses, own_ms)) {
        return (struct clock){.trust = CLOCK_OWN, .offset_ms = own_ms};
    }
    qsort(samples, count, sizeof samples[0], compare_offsets);
    if (most_agree(samples, count, witnesses, samples[count / 2])) {
        return (struct clock){.trust = CLOCK_BORROWED, .offset_ms = samples[count / 2]};
    }
    return (struct clock){.trust = count < members ? CLOCK_UNCHECKED : CLOCK_DISPUTED};
}

enum clock_trust clock_trust(struct core *core)
{
    struct clock *clock = &core->clock;
    uint64_t valid_ms = clock->trust == CLOCK_UNCHECKED ? 1 : RECHECK_MS;
    bool jumped = clock->trust == CLOCK_OWN && !agree(clock->offset_ms, own_offset_ms(core));
    if (core->now_ms < clock->checked_at_ms + valid_ms && !jumped) {
        return clock->trust;
    }
    struct clock polled = poll_members(core);
    if (polled.trust == CLOCK_BORROWED && clock->trust != CLOCK_BORROWED) {
        core_log(core, CORE_WARNING, "this host's clock is %.0f s off; going by the other members'",
                 ((double)own_offset_ms(core) - (double)polled.offset_ms) / 1000);
    }
    *clock = polled;
    clock->checked_at_ms = core->now_ms;
    return clock->trust;
}

static uint64_t date_us(const struct core *core)
{
    if (core->clock.trust == CLOCK_BORROWED) {
        return (core->now_ms + (uint64_t)core->clock.offset_ms) * 1000;
    }
    return core->wall_us;
}

bool clock_date_ms(struct core *core, uint64_t *date_ms)
{
    enum clock_trust trust = clock_trust(core);
    *date_ms = date_us(core) / 1000;
    return trust == CLOCK_OWN || trust == CLOCK_BORROWED;
}

bool clock_says_expired(struct core *core, uint64_t expires_at_ms, uint64_t moment_ms)
{
    return expires_at_ms != 0 && clock_trust(core) != CLOCK_DISPUTED &&
           expires_at_ms + (core->now_ms - moment_ms) <= date_us(core) / 1000;
}

uint64_t clock_counter_us(struct core *core)
{
    clock_trust(core);
    return date_us(core);
}
