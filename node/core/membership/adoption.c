#include <inttypes.h>

#include "node/core/state.h"

/* A thousand refused requests should fetch the state once, not a thousand times. */
enum {
    FETCH_INTERVAL_MS = 10
};

bool adoption_epoch_is_stored(const struct core *core)
{
    return core->adoption.stored.epoch == core->cluster->epoch;
}

static struct adoption_mark mark_of(const struct cluster *cluster)
{
    return (struct adoption_mark){cluster->revision, cluster->epoch, cluster->era};
}

/* ---- Storing ---- */

static void drop_foreign_ranges(struct core *core)
{
    const struct ring *ring = core->cluster->ring;
    int self = core->adoption.own_index;
    size_t count = ring_segment_count(ring);
    for (size_t segment = 0; segment < count; segment++) {
        size_t first = segment;
        while (segment < count && !replicas_include(ring_segment_replicas(ring, segment), self)) {
            segment++;
        }
        if (segment > first) {
            core->store->ops->drop(core->store, ring_segment_span(ring, first).first,
                                   ring_segment_span(ring, segment - 1).last);
        }
    }
}

static void on_stored(struct core *core, struct call *call, const struct message *reply)
{
    (void)call;
    struct adoption *adoption = &core->adoption;
    if (call_status(reply) == RINGKV_OK) {
        adoption->stored = adoption->storing;
    } else {
        adoption->retry_at_ms = core->now_ms + CORE_DISK_RETRY_MS;
    }
    core_wake_at(core, core->now_ms);
}

static void store_cluster(struct core *core)
{
    struct adoption *adoption = &core->adoption;
    const struct cluster *cluster = core->cluster;
    /* A stored identity must come first, or a restart could find a member without an id. */
    if (adoption->stored.revision == cluster->revision || call_is_open(&adoption->sync) ||
        (adoption->stored.revision == 0 && !core->keeper.stored) ||
        !core_is_due(core, adoption->retry_at_ms)) {
        return;
    }
    /* A node that was thrown out keeps its data: it may be the only copy left. */
    if (adoption->stored.epoch < cluster->rings_epoch && !lifecycle_is_excluded(core)) {
        drop_foreign_ranges(core);
    }
    core->store->ops->set_slot(core->store, STORE_CLUSTER, cluster->encoded.data,
                               cluster->encoded.size);
    adoption->storing = mark_of(cluster);
    adoption->sync.done = on_stored;
    call_await_sync(core, &adoption->sync);
}

void adoption_tick(struct core *core)
{
    store_cluster(core);
}

/* ---- Adopting ---- */

static void log_outcome(struct core *core, const struct outcome *outcome)
{
    bool why = outcome->reason.size > 0;
    core_log(core, CORE_INFO, "epoch %" PRIu64 ": %.*s: %s%s%.*s", core->cluster->epoch,
             (int)outcome->description.size, (const char *)outcome->description.data,
             change_result_name(outcome->result), why ? ", because " : "",
             (int)outcome->reason.size, why ? (const char *)outcome->reason.data : "");
}

/* `old` is the revision that core->cluster has replaced, or NULL. */
static void log_news(struct core *core, const struct cluster *old)
{
    const struct cluster *cluster = core->cluster;
    for (size_t i = 0; old != NULL && i < cluster->history_count; i++) {
        if (cluster_outcome(old, cluster->history[i].id) == NULL) {
            log_outcome(core, &cluster->history[i]);
        }
    }
    if (cluster->next_ring != NULL && (old == NULL || old->rings_epoch != cluster->rings_epoch)) {
        const struct change *change = &cluster->changes[0];
        core_log(core, CORE_INFO, "epoch %" PRIu64 ": %s: begun, because %.*s", cluster->epoch,
                 change_describe(change).text, (int)change->cause.size,
                 change->cause.size > 0 ? (const char *)change->cause.data : "");
    }
    if (old != NULL && old->throttle != cluster->throttle) {
        core_log(core, CORE_INFO, "the throttle is now %" PRIu64 " bytes a second (0 is off)",
                 cluster->throttle);
    }
}

/* Takes over `cluster`, whatever the result. */
static bool adopt(struct core *core, struct cluster *cluster, struct verdict *verdict)
{
    struct cluster *old = core->cluster;
    bool new_rings = old == NULL || old->rings_epoch != cluster->rings_epoch;
    struct moves moves = {0};
    if ((new_rings && cluster->next_ring != NULL &&
         !moves_between(cluster->ring, cluster->next_ring, &moves)) ||
        !peers_update(core, cluster)) {
        moves_free(&moves);
        cluster_free(cluster);
        return refuse_for_memory(verdict);
    }
    core->cluster = cluster;
    core->identity.cluster_id = cluster->id;
    core->adoption.own_index = ring_find_id(cluster->ring, core->identity.node_id);
    log_news(core, old);
    if (old == NULL || old->era != cluster->era) {
        core->adoption.era_since_ms = core->now_ms;
    }
    if (old != NULL && old->throttle != cluster->throttle) {
        core->source.busy_until_us = 0;
    }
    if (new_rings) {
        /* Writes that reached a majority but not our source are still missing here. */
        if (old == NULL || core->transfer.part_count > 0) {
            repair_everything(core);
        }
        transfer_reset(&core->transfer, core->adoption.stored.epoch >= cluster->rings_epoch);
        moves_free(&core->moves);
        core->moves = moves;
    }
    cluster_free(old);
    driver_on_revision(core);
    store_cluster(core);
    core_wake_at(core, core->now_ms);
    return true;
}

bool adoption_resume(struct core *core, struct bytes encoded, struct verdict *verdict)
{
    struct cluster *cluster = NULL;
    if (!cluster_decode(encoded, &cluster, verdict)) {
        return false;
    }
    core->adoption.stored = mark_of(cluster);
    return adopt(core, cluster, verdict);
}

bool adoption_begin(struct core *core, struct bytes encoded, struct verdict *verdict)
{
    struct cluster *cluster = NULL;
    return cluster_decode(encoded, &cluster, verdict) && adopt(core, cluster, verdict);
}

bool adoption_offer(struct core *core, struct bytes encoded)
{
    struct verdict verdict;
    struct cluster *cluster = NULL;
    if (cluster_decode(encoded, &cluster, &verdict)) {
        if (cluster->id != core->cluster->id || cluster->revision <= core->cluster->revision) {
            cluster_free(cluster);
            return false;
        }
        if (adopt(core, cluster, &verdict)) {
            return true;
        }
    }
    core_log(core, CORE_ERROR, "cannot follow the cluster: %s", verdict.text);
    return false;
}

/* ---- Passing it on ---- */

static void send_cluster(struct core *core, uint64_t to, struct bytes encoded)
{
    send_message(core, to, &(struct message){.type = MESSAGE_CLUSTER, .cluster = {encoded}});
}

bool adoption_announce(struct core *core, struct bytes encoded)
{
    /* To the nodes of the old revision, so that those who are no longer listed hear it too. A new
     * joiner has it from the answer to its request. */
    for (size_t i = 0; i < core->peers.count; i++) {
        uint64_t id = core->peers.all[i].id;
        if (id != core->identity.node_id && !peer_is_dead(core, id)) {
            send_cluster(core, id, encoded);
        }
    }
    return adoption_offer(core, encoded);
}

static void send_revision(struct core *core, uint64_t to, bool wants_answer)
{
    struct message_revision ours = {.known = core->cluster->revision,
                                    .stored = core->adoption.stored.revision,
                                    .wants_answer = wants_answer};
    send_message(core, to, &(struct message){.type = MESSAGE_REVISION, .revision = ours});
}

void adoption_sync_with(struct core *core, uint64_t id, bool we_are_behind)
{
    if (id == core->identity.node_id ||
        (we_are_behind && core->now_ms < core->adoption.fetched_at_ms + FETCH_INTERVAL_MS)) {
        return;
    }
    if (we_are_behind) {
        core->adoption.fetched_at_ms = core->now_ms;
    }
    send_revision(core, id, false);
}

void adoption_ask_stored(struct core *core, uint64_t id)
{
    send_revision(core, id, true);
}

void adoption_on_revision(struct core *core, uint64_t from, const struct message_revision *theirs)
{
    struct peer *peer = peers_find(core, from);
    if (peer != NULL) {
        peer->stored_revision = max_u64(peer->stored_revision, theirs->stored);
    }
    if (theirs->known < core->cluster->revision) {
        send_cluster(core, from, buffer_bytes(&core->cluster->encoded));
    }
    if (theirs->wants_answer) {
        send_revision(core, from, false);
    } else if (theirs->known > core->cluster->revision) {
        adoption_sync_with(core, from, true);
    }
}
