/* Local health. Silence proves nothing about others while this node is the slow one, so probes and
 * suspicions run on a clock that skips its stalls, and runs slowly for a while after them. */
#include "gossip/state.h"

enum {
    STALL_MS = 2 * GOSSIP_QUIET_TICK_MS,
    MAX_STRAIN_MS = 3000,
    CLOCK_JUMP_MS = 1000,
};

void awareness_strain(struct awareness *awareness, uint64_t duration_ms)
{
    uint64_t room_ms = MAX_STRAIN_MS - awareness->strain_ms;
    awareness->strain_ms += duration_ms < room_ms ? duration_ms : room_ms;
}

bool awareness_tick(struct awareness *awareness, struct gossip_time now)
{
    uint64_t gap_ms = now.monotonic_ms - awareness->last_tick.monotonic_ms;
    uint64_t expected_wall_ms = awareness->last_tick.wall_ms + gap_ms;
    awareness->last_tick = now;
    if (gap_ms > STALL_MS) {
        awareness_strain(awareness, gap_ms);
        return true;
    }
    uint64_t strained_ms = gap_ms < awareness->strain_ms ? gap_ms : awareness->strain_ms;
    awareness->strain_ms -= strained_ms;
    awareness->clock_ms += gap_ms - strained_ms / 2;
    return now.wall_ms > expected_wall_ms + CLOCK_JUMP_MS ||
           now.wall_ms + CLOCK_JUMP_MS < expected_wall_ms;
}
