#include <inttypes.h>

#include "node/core/state.h"

enum {
    RETRY_MS = 100,
    NEW_EPOCH_TIMEOUT_MS = 5000,
};

static int find(const struct heal *heal, uint64_t position)
{
    for (size_t i = 0; i < heal->count; i++) {
        if (heal->found[i].position == position) {
            return (int)i;
        }
    }
    return -1;
}

static void forget(struct heal *heal, size_t index)
{
    heal->count--;
    memmove(&heal->found[index], &heal->found[index + 1],
            (heal->count - index) * sizeof heal->found[0]);
    if (index == 0) {
        merge_stop(&heal->merge);
        call_cancel(&heal->sync);
        heal->tried = 0;
        heal->merged = 0;
    }
}

bool heal_is_impossible(const struct core *core)
{
    return ring_lookup(core->cluster->ring, 0).count == 1 && core_is_member(core);
}

void heal_report(struct core *core, uint64_t position)
{
    struct heal *heal = &core->heal;
    if (find(heal, position) >= 0) {
        return;
    }
    if (heal->count == HEAL_MAX_POSITIONS) {
        heal->overflowed = true;
        heal->count--; /* the newest is the one that a client is waiting for */
    }
    heal->found[heal->count++] = (struct damage){position, core->cluster->epoch};
    core->counters.damaged_records++;
    core_log(core, CORE_ERROR, "the record at position %016" PRIx64 " fails its checksum; %s",
             position,
             heal_is_impossible(core) ? "there is no other copy, so it is lost unless written again"
                                      : "healing it from the other replicas");
    core_wake_at(core, core->now_ms);
}

void heal_note_write(struct core *core, uint64_t position)
{
    int index = find(&core->heal, position);
    if (index >= 0 && heal_is_impossible(core)) {
        core->store->ops->clear_damage(core->store, position);
        forget(&core->heal, (size_t)index);
    }
}

static void on_merged(struct core *core, struct merge *merge, enum ringkv_status status)
{
    (void)merge;
    core->heal.merged += status == RINGKV_OK;
}

static void on_new_epoch(struct core *core, struct proposal *proposal,
                         const struct verdict *verdict)
{
    (void)proposal;
    core->heal.proposing = false;
    core->heal.not_before_ms = verdict->status == RINGKV_OK ? 0 : core->now_ms + RETRY_MS;
}

static void on_cleared(struct core *core, struct call *call, const struct message *reply)
{
    (void)call;
    struct heal *heal = &core->heal;
    if (call_status(reply) == RINGKV_OK) {
        core_log(core, CORE_INFO, "healed the record at position %016" PRIx64,
                 heal->found[0].position);
        forget(heal, 0);
    } else {
        heal->not_before_ms = core->now_ms + CORE_DISK_RETRY_MS;
    }
    core_wake_at(core, core->now_ms);
}

static bool is_among(const struct core *core, const struct ring *ring,
                     struct ring_replicas replicas)
{
    return replicas_include(replicas, ring_find_id(ring, core->identity.node_id));
}

static bool is_ours(const struct core *core, const struct ring *ring, uint64_t position)
{
    return ring != NULL && is_among(core, ring, ring_lookup(ring, position));
}

static void merge_from(struct core *core, uint64_t source, uint64_t position)
{
    struct buffer spans = {0};
    spans_append(&spans, (struct ring_span){position, position});
    merge_start(core, &core->heal.merge,
                &(struct merge_order){
                    .source = source, .purpose = PURPOSE_HEAL, .spans = &spans, .done = on_merged});
    buffer_free(&spans);
}

/* The damage may be a delete, or its purge, and hide an older value that the others have long
 * forgotten. If such a value is real, the merges bring it back. */
static bool forget_if_purged(void *arg, const struct record *record, bool damaged)
{
    struct core *core = arg;
    if (!damaged && record->version.counter <= core->replica.purge_floor) {
        core->store->ops->erase(core->store, record);
    }
    return true;
}

/* A forced removal has given up what only its dead could vouch for. */
static size_t merges_needed(const struct core *core, struct ring_replicas replicas)
{
    const struct cluster *cluster = core->cluster;
    size_t needed = blocking_set_of(replicas.count);
    if (cluster->next_ring != NULL && change_gives_up(&cluster->changes[0])) {
        size_t others = change_survivors(&cluster->changes[0], cluster->ring, replicas);
        bool counts_us = is_among(core, cluster->ring, replicas) && others > 0;
        needed = (size_t)min_u64(needed, others - counts_us);
    }
    return needed;
}

/* A bit for each replica that is still worth asking. */
static unsigned untried_sources(const struct core *core, struct ring_replicas replicas)
{
    unsigned sources = 0;
    for (size_t i = 0; i < replicas.count; i++) {
        uint64_t id = ring_member(core->cluster->ring, replicas.members[i])->id;
        sources |= (unsigned)(id != core->identity.node_id && !peer_is_dead(core, id)) << i;
    }
    return sources & ~(unsigned)core->heal.tried;
}

static void step(struct core *core)
{
    struct heal *heal = &core->heal;
    const struct ring *ring = core->cluster->ring;
    struct damage damage = heal->found[0];
    uint64_t position = damage.position;
    struct ring_replicas replicas = ring_lookup(ring, position);
    size_t needed = merges_needed(core, replicas);
    unsigned sources = untried_sources(core, replicas);
    if (core->cluster->epoch == damage.found_in_epoch) {
        heal->new_epoch = (struct proposal){
            .command = {.kind = COMMAND_END_EPOCH, .number = damage.found_in_epoch},
            .done = on_new_epoch};
        heal->proposing = true;
        proposer_submit(core, &heal->new_epoch, NEW_EPOCH_TIMEOUT_MS);
    } else if (heal->merged >= needed) {
        core->store->ops->clear_damage(core->store, position);
        heal->sync.done = on_cleared;
        call_await_sync(core, &heal->sync);
    } else if (heal->merged + (size_t)__builtin_popcount(sources) >= needed) {
        if (heal->tried == 0) {
            core->store->ops->scan(core->store, position, position, forget_if_purged, core);
        }
        int source = __builtin_ctz(sources);
        heal->tried |= (uint8_t)(1 << source);
        merge_from(core, ring_member(ring, replicas.members[source])->id, position);
    } else {
        /* Too few can be had. Let the other positions go first. */
        forget(heal, 0);
        heal->found[heal->count++] = damage;
        heal->not_before_ms = core->now_ms + RETRY_MS;
    }
}

/* Merges of an older epoch count for nothing, and damage has gone with the ranges that moved. */
static void follow_epoch(struct core *core)
{
    struct heal *heal = &core->heal;
    const struct cluster *cluster = core->cluster;
    merge_stop(&heal->merge);
    heal->epoch = cluster->epoch;
    heal->tried = 0;
    heal->merged = 0;
    for (size_t i = heal->count; i-- > 0;) {
        uint64_t position = heal->found[i].position;
        if (!is_ours(core, cluster->ring, position) &&
            !is_ours(core, cluster->next_ring, position)) {
            forget(heal, i);
        }
    }
}

void heal_tick(struct core *core)
{
    struct heal *heal = &core->heal;
    if (!adoption_epoch_is_stored(core)) {
        return;
    }
    if (heal->epoch != core->cluster->epoch) {
        follow_epoch(core);
    }
    if (heal->count == 0 && heal->overflowed) {
        heal->overflowed = false;
        sweep_scrub_now(core);
    }
    if (heal->count == 0 || heal_is_impossible(core)) {
        return;
    }
    if (!heal->proposing && !merge_is_running(&heal->merge) && !call_is_open(&heal->sync) &&
        core_is_due(core, heal->not_before_ms)) {
        step(core);
    }
    merge_tick(core, &heal->merge);
}
