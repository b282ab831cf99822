#include <inttypes.h>

#include "node/core/state.h"

enum {
    ROUTINE_INTERVAL_MS = 2000,
    RETRY_MS = 250,
    TELL_MISSED_INTERVAL_MS = 1000,
};

void repair_everything(struct core *core)
{
    for (size_t i = 0; i < core->peers.count; i++) {
        core->peers.all[i].repair_due = core->peers.all[i].id != core->identity.node_id;
    }
    core_wake_at(core, core->now_ms);
}

void repair_note_missed(struct core *core, uint64_t id)
{
    struct peer *peer = peers_find(core, id);
    if (peer != NULL) {
        peer->missed_writes = true;
        core->repair.any_missed = true;
    }
}

static void tell_missed(struct core *core)
{
    struct repair *repair = &core->repair;
    if (!repair->any_missed || core->now_ms < repair->told_missed_at_ms + TELL_MISSED_INTERVAL_MS) {
        return;
    }
    repair->told_missed_at_ms = core->now_ms;
    repair->any_missed = false;
    for (size_t i = 0; i < core->peers.count; i++) {
        struct peer *peer = &core->peers.all[i];
        if (peer->missed_writes && !peer_is_dead(core, peer->id)) {
            peer->missed_writes =
                !send_message(core, peer->id, &(struct message){.type = MESSAGE_MISSED});
        }
        repair->any_missed |= peer->missed_writes;
    }
}

size_t repair_pending(const struct core *core)
{
    size_t pending = merge_is_running(&core->repair.merge) && core->repair.merge_was_due;
    for (size_t i = 0; i < core->peers.count; i++) {
        pending += core->peers.all[i].repair_due && !peer_is_dead(core, core->peers.all[i].id);
    }
    return pending;
}

static void on_merged(struct core *core, struct merge *merge, enum ringkv_status status)
{
    struct repair *repair = &core->repair;
    struct peer *peer = peers_find(core, merge->source);
    if (peer != NULL && status != RINGKV_OK) {
        peer->repair_due |= repair->merge_was_due;
        peer->repair_not_before_ms = status == RINGKV_OUT_OF_STEP ? 0 : core->now_ms + RETRY_MS;
    }
    uint64_t keys = core->counters.repair.received_keys - repair->keys_before;
    if (keys > 0) {
        core_log(core, repair->merge_was_due ? CORE_INFO : CORE_DEBUG,
                 "repair took %" PRIu64 " records from %s", keys,
                 cluster_name_of(core->cluster, merge->source).text);
    }
    repair->routine_at_ms = core->now_ms + ROUTINE_INTERVAL_MS;
}

/* In a moving epoch too, only whole copies are compared: those of the old ring. */
static void list_shared_spans(const struct core *core, uint64_t id, struct buffer *spans)
{
    const struct ring *ring = core->cluster->ring;
    int self = core->adoption.own_index;
    int other = ring_find_id(ring, id);
    size_t count = self >= 0 && other >= 0 ? ring_segment_count(ring) : 0;
    for (size_t segment = 0; segment < count; segment++) {
        struct ring_replicas replicas = ring_segment_replicas(ring, segment);
        if (replicas_include(replicas, self) && replicas_include(replicas, other)) {
            spans_extend(spans, ring_segment_span(ring, segment));
        }
    }
}

static void start(struct core *core, struct peer *peer)
{
    struct repair *repair = &core->repair;
    struct buffer spans = {0};
    list_shared_spans(core, peer->id, &spans);
    repair->merge_was_due = peer->repair_due;
    repair->keys_before = core->counters.repair.received_keys;
    peer->repair_due = false;
    merge_start(core, &repair->merge,
                &(struct merge_order){.source = peer->id,
                                      .purpose = PURPOSE_REPAIR,
                                      .spans = &spans,
                                      .compares = true,
                                      .done = on_merged});
    buffer_free(&spans);
}

static struct peer *next_peer(struct core *core, bool only_due)
{
    for (size_t i = 0; i < core->peers.count; i++) {
        size_t index = (core->repair.rotation + 1 + i) % core->peers.count;
        struct peer *peer = &core->peers.all[index];
        if ((peer->repair_due || !only_due) && peer->id != core->identity.node_id &&
            core->now_ms >= peer->repair_not_before_ms && !peer_is_dead(core, peer->id)) {
            core->repair.rotation = index;
            return peer;
        }
    }
    return NULL;
}

void repair_tick(struct core *core)
{
    struct repair *repair = &core->repair;
    tell_missed(core);
    if (!merge_is_running(&repair->merge) && adoption_epoch_is_stored(core)) {
        struct peer *peer = next_peer(core, true);
        if (peer == NULL && core->now_ms >= repair->routine_at_ms) {
            peer = next_peer(core, false);
        }
        if (peer != NULL) {
            start(core, peer);
        }
    }
    merge_tick(core, &repair->merge);
}
