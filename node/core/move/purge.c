#include "node/core/state.h"

enum {
    TIMEOUT_MS = 2000
};

/* ---- As a replica ---- */

static bool floor_is_ripe(const struct core *core, const struct floor_mark *mark, uint64_t era)
{
    return mark->epoch == core->cluster->epoch && mark->era + 2 <= era;
}

static void ripen_floor(struct core *core)
{
    struct purge *purge = &core->purge;
    const struct cluster *cluster = core->cluster;
    if (floor_is_ripe(core, &purge->ripening_floor, cluster->era)) {
        purge->ripe_floor = purge->ripening_floor;
    } else if (purge->ripening_floor.epoch == cluster->epoch) {
        return;
    }
    purge->ripening_floor =
        (struct floor_mark){replica_stored_floor(core), cluster->epoch, cluster->era};
}

static bool holds_ripe(struct core *core, const struct record *tombstone, uint64_t era)
{
    const struct floor_mark *floor = &core->purge.ripe_floor;
    struct record ours;
    enum store_lookup lookup = core->store->ops->get(core->store, tombstone->position,
                                                     tombstone->key, tombstone->key_size, &ours);
    if (lookup == STORE_ABSENT && tombstone->version.counter <= replica_stored_floor(core)) {
        return floor_is_ripe(core, floor, era) && tombstone->version.counter <= floor->counter;
    }
    int order = lookup == STORE_FOUND ? version_compare(&ours.version, &tombstone->version) : -1;
    if (order < 0) {
        replica_put(core, tombstone);
    }
    return order == 0 && purge_is_ripe(&ours, era);
}

void purge_on_purge(struct core *core, uint64_t from, const struct message *message)
{
    const struct message_purge *request = &message->purge;
    enum ringkv_status status = replica_admit(core, from, request->epoch, request->era);
    if (status == RINGKV_OK && !syncs_have_room(core)) {
        status = RINGKV_BUSY;
    }
    ripen_floor(core);
    struct buffer held = {0};
    struct bytes rest = request->records;
    struct record tombstone;
    uint64_t highest = 0;
    while (status == RINGKV_OK && batch_next(&rest, &tombstone) && tombstone.version.tombstone) {
        if (request->commit) {
            core->store->ops->erase(core->store, &tombstone);
            core->counters.purged_tombstones++;
            highest = max_u64(highest, tombstone.version.counter);
        } else {
            buffer_append_number(&held, 1, holds_ripe(core, &tombstone, request->era));
        }
    }
    if (highest > 0) {
        replica_raise_floor(core, highest);
    }
    struct message reply = {.type = MESSAGE_HELD, .id = message->id};
    reply.held = (struct message_held){status, buffer_bytes(&held)};
    send_message(core, from, &reply);
    buffer_free(&held);
}

/* ---- As the one who asks ---- */

static void ask_next(struct core *core);

void purge_free(struct purge *purge)
{
    call_cancel(&purge->call);
    buffer_free(&purge->tombstones);
    buffer_free(&purge->doubted);
    buffer_free(&purge->asked);
}

static void on_held(struct core *core, struct call *call, const struct message *reply)
{
    (void)call;
    struct purge *purge = &core->purge;
    size_t count = purge->asked.size / 4;
    bool answered = call_status(reply) == RINGKV_OK && reply->held.held.size == count;
    for (size_t i = 0; i < count && !purge->commits; i++) {
        if (!answered || reply->held.held.data[i] != 1) {
            purge->doubted.data[bytes_read_number(purge->asked.data + 4 * i, 4)] = true;
        }
    }
    ask_next(core);
}

static void select_for(struct core *core, int member, struct buffer *records)
{
    struct purge *purge = &core->purge;
    struct bytes rest = buffer_bytes(&purge->tombstones);
    struct record tombstone;
    buffer_clear(&purge->asked);
    for (size_t i = 0; batch_next(&rest, &tombstone); i++) {
        if (replicas_include(ring_lookup(core->cluster->ring, tombstone.position), member) &&
            !(purge->commits && purge->doubted.data[i])) {
            batch_append(records, &tombstone);
            buffer_append_number(&purge->asked, 4, i);
        }
    }
}

/* One member at a time, and this node last: until then it can still finish what it began. */
static void ask_next(struct core *core)
{
    struct purge *purge = &core->purge;
    const struct ring *ring = core->cluster->ring;
    size_t members = ring_member_count(ring);
    int self = core->adoption.own_index;
    struct buffer records = {0};
    size_t member = 0;
    while (purge->epoch == core->cluster->epoch && records.size == 0 && !records.failed &&
           !purge->asked.failed && purge->visited < 2 * members) {
        purge->commits = purge->visited >= members;
        member = ((size_t)self + ++purge->visited) % members;
        select_for(core, (int)member, &records);
    }
    if (records.size == 0 || records.failed || purge->asked.failed) {
        purge_free(purge);
        core_wake_at(core, core->now_ms);
    } else {
        struct message request = {.type = MESSAGE_PURGE};
        request.purge = (struct message_purge){purge->epoch, purge->era, buffer_bytes(&records),
                                               purge->commits};
        purge->call.done = on_held;
        call_send(core, &purge->call, ring_member(ring, member)->id, &request, TIMEOUT_MS);
    }
    buffer_free(&records);
}

void purge_start(struct core *core, struct buffer *tombstones, size_t count)
{
    struct purge *purge = &core->purge;
    assert(!purge_is_running(purge) && core->cluster->next_ring == NULL);
    purge->tombstones = *tombstones;
    purge->epoch = core->cluster->epoch;
    purge->era = core->cluster->era;
    purge->visited = 0;
    *tombstones = (struct buffer){0};
    if (purge->tombstones.failed || !buffer_reserve(&purge->doubted, count)) {
        purge_free(purge);
        return;
    }
    memset(purge->doubted.data, 0, count);
    ask_next(core);
}
