/* The table of watched nodes. */
#include "gossip/state.h"

#include <stdlib.h>

struct member *members_find(const struct gossip *gossip, uint64_t id)
{
    size_t low = 0;
    size_t high = gossip->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        struct member *member = &gossip->members[middle];
        if (member->peer.id == id) {
            return member;
        }
        if (member->peer.id < id) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return NULL;
}

const struct gossip_peer *gossip_peer(const struct gossip *gossip, uint64_t id)
{
    const struct member *member = members_find(gossip, id);
    return member != NULL ? &member->peer : NULL;
}

static bool is_among(struct member *const *list, size_t count, const struct member *member)
{
    for (size_t i = 0; i < count; i++) {
        if (list[i] == member) {
            return true;
        }
    }
    return false;
}

size_t members_pick(struct gossip *gossip, const struct member *except, struct member **out,
                    size_t wanted)
{
    size_t found = 0;
    size_t at = gossip_random_below(gossip, gossip->count);
    for (size_t misses = 0; found < wanted && misses < gossip->count;) {
        struct member *member = &gossip->members[at];
        if (member != gossip->self && member != except && member->peer.liveness == GOSSIP_ALIVE &&
            !is_among(out, found, member)) {
            out[found++] = member;
            at = gossip_random_below(gossip, gossip->count);
            misses = 0;
        } else {
            at = (at + 1) % gossip->count;
            misses++;
        }
    }
    return found;
}

void members_update(struct gossip *gossip, struct member *member, struct gossip_peer after)
{
    struct gossip_peer before = member->peer;
    if (after.liveness != before.liveness) {
        after.changed_at_ms = gossip->now.monotonic_ms;
        gossip->dead_count += after.liveness == GOSSIP_DEAD;
        gossip->dead_count -= before.liveness == GOSSIP_DEAD;
    }
    member->peer = after;
    gossip->hooks.changed(gossip->hooks.arg, &before, &member->peer);
}

void members_watch(struct gossip *gossip, struct member *member)
{
    if (!member->watched) {
        member->watched = true;
        gossip->watched.items[gossip->watched.count++] = (uint32_t)(member - gossip->members);
    }
}

unsigned members_scale(const struct gossip *gossip)
{
    unsigned digits = 0;
    for (size_t rest = gossip->count; rest > 0; rest /= 2) {
        digits++;
    }
    return digits;
}

static int compare_ids(const void *a, const void *b)
{
    uint64_t first = (*(const struct gossip_peer *const *)a)->id;
    uint64_t second = (*(const struct gossip_peer *const *)b)->id;
    return (first > second) - (first < second);
}

static struct member member_from_hint(const struct gossip *gossip, const struct gossip_peer *hint)
{
    const struct member *known = members_find(gossip, hint->id);
    struct member member = {.peer = {.id = hint->id, .changed_at_ms = gossip->now.monotonic_ms}};
    if (known != NULL) {
        member = *known;
    }
    if (member.peer.address[0] == '\0') {
        memcpy(member.peer.address, hint->address, strnlen(hint->address, WIRE_MAX_ADDRESS));
    }
    if (known == NULL) {
        member.peer.incarnation = hint->incarnation;
    }
    return member;
}

/* Rebuilds all that points into the table. */
static void reindex(struct gossip *gossip, uint64_t self_id)
{
    gossip->self = members_find(gossip, self_id);
    gossip->dead_count = 0;
    for (uint32_t i = 0; i < gossip->count; i++) {
        const struct member *member = &gossip->members[i];
        gossip->dead_count += member->peer.liveness == GOSSIP_DEAD;
        if (member->watched) {
            gossip->watched.items[gossip->watched.count++] = i;
        }
        if (member->rumor_sends_left > 0) {
            gossip->rumors.items[gossip->rumors.count++] = i;
        }
    }
}

/* Pings newcomers at the next tick, to learn their clocks. */
static void probe_newcomers(struct gossip *gossip)
{
    size_t start = gossip_random_below(gossip, gossip->count);
    for (size_t i = 0, started = 0; i < gossip->count && started < PROBE_GREETINGS; i++) {
        struct member *member = &gossip->members[(start + i) % gossip->count];
        if (member != gossip->self && member->probe_sequence == 0 && !member->peer.clock_known) {
            probe_start(gossip, member);
            started++;
        }
    }
}

bool gossip_set_members(struct gossip *gossip, const struct gossip_peer *members, size_t count,
                        struct gossip_time now)
{
    size_t room = count + 1;
    const struct gossip_peer **sorted = calloc(room, sizeof(const struct gossip_peer *));
    struct member *table = calloc(room, sizeof *table);
    uint32_t *indexes = calloc(2 * room, sizeof *indexes);
    if (sorted == NULL || table == NULL || indexes == NULL) {
        free(sorted);
        free(table);
        free(indexes);
        return false;
    }
    gossip->now = now;
    uint64_t self_id = gossip->self->peer.id;
    for (size_t i = 0; i < count; i++) {
        sorted[i] = &members[i];
    }
    sorted[count] = &gossip->self->peer;
    qsort(sorted, room, sizeof(const struct gossip_peer *), compare_ids);
    size_t used = 0;
    for (size_t i = 0; i < room; i++) {
        if (used == 0 || table[used - 1].peer.id != sorted[i]->id) {
            table[used++] = member_from_hint(gossip, sorted[i]);
        }
    }
    free(sorted);
    free(gossip->members);
    free(gossip->watched.items);
    gossip->members = table;
    gossip->count = used;
    gossip->watched = (struct member_list){.items = indexes};
    gossip->rumors = (struct member_list){.items = indexes + room};
    reindex(gossip, self_id);
    probe_newcomers(gossip);
    return true;
}
