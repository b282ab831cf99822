#include <stdlib.h>

#include "node/core/state.h"

enum {
    /* Up to here, listing our fingerprints costs less than another round of digests. */
    SMALL_SPAN_RECORDS = 32,
    MOST_FINGERPRINTS = BATCH_MAX_SPANS * SMALL_SPAN_RECORDS,
    FIRST_WINDOW = 32,
    TIMEOUT_MS = 2000,
    MOST_DOUBLINGS = 4,
    CATCH_UP_MS = 5,
    GIVE_UP_MS = 2000,
};

void merge_stop(struct merge *merge)
{
    call_cancel(&merge->call);
    buffer_free(&merge->unknown);
    buffer_free(&merge->asked);
    buffer_free(&merge->wanted);
    buffer_free(&merge->after_key);
    merge->done = NULL;
}

static void finish(struct core *core, struct merge *merge, enum ringkv_status status)
{
    merge_done *done = merge->done;
    merge_stop(merge);
    core_wake_at(core, core->now_ms);
    done(core, merge, status);
}

static void pause_for(struct core *core, struct merge *merge, uint64_t pause_ms)
{
    merge->next_step_ms = core->now_ms + pause_ms;
    core_wake_at(core, merge->next_step_ms);
}

/* ---- What replies of both kinds go through ---- */

/* A large record on a slow link must get through in the end, so each timeout doubles the next. */
static void learn_patience(struct core *core, const struct merge *merge,
                           const struct message *reply)
{
    struct peer *peer = peers_find(core, merge->source);
    if (peer != NULL && reply != NULL && reply->type == MESSAGE_BATCH) {
        peer->pull_timeouts = 0;
    } else if (peer != NULL && reply == NULL && peer->pull_timeouts < MOST_DOUBLINGS &&
               core->now_ms >= merge->asked_at_ms + TIMEOUT_MS && !peer_is_dead(core, peer->id)) {
        peer->pull_timeouts++;
    }
}

/* False if the reply is of no use; then the merge has ended, or will ask again. */
static bool accept_reply(struct core *core, struct merge *merge, const struct message *reply)
{
    enum ringkv_status status = call_status(reply);
    if (merge->epoch != core->cluster->epoch) {
        finish(core, merge, RINGKV_OUT_OF_STEP); /* the spans may no longer be ours */
        return false;
    }
    if (status == RINGKV_OK && cluster_era_is_fenced(core->cluster, merge->era)) {
        status = RINGKV_OUT_OF_STEP; /* it may hold values whose deletes are purged by now */
    }
    learn_patience(core, merge, reply);
    uint64_t pause_ms = reply != NULL && reply->type == MESSAGE_BATCH ? reply->batch.pause_ms : 0;
    if (status == RINGKV_OK || (status == RINGKV_BUSY && pause_ms > 0)) {
        merge->progress_at_ms = core->now_ms;
    }
    bool passing = status == RINGKV_OUT_OF_STEP || status == RINGKV_BUSY;
    if (status != RINGKV_OK && (!passing || core->now_ms > merge->progress_at_ms + GIVE_UP_MS)) {
        finish(core, merge, status);
        return false;
    }
    pause_for(core, merge,
              min_u64(passing ? max_u64(pause_ms, CATCH_UP_MS) : pause_ms, GIVE_UP_MS));
    return status == RINGKV_OK;
}

static void on_synced(struct core *core, struct call *call, const struct message *reply)
{
    struct merge *merge = call->owner;
    merge->progress_at_ms = core->now_ms;
    if (call_status(reply) != RINGKV_OK) {
        finish(core, merge, RINGKV_DISK_FAILED);
    } else {
        merge_tick(core, merge);
    }
}

/* A range's purge floor moves with it. Repair leaves the floor alone, since both sides have been
 * replicas all along, and each has the tombstone until it purges that itself. */
static void sync_and_go_on(struct core *core, struct merge *merge, uint64_t purge_floor,
                           bool stored)
{
    if (purge_floor > 0 && merge->purpose != PURPOSE_REPAIR) {
        replica_raise_floor(core, purge_floor);
        stored = true;
    }
    if (stored) {
        merge->call.done = on_synced;
        call_await_sync(core, &merge->call);
    } else {
        merge_tick(core, merge);
    }
}

static void send_request(struct core *core, struct merge *merge, struct message *request,
                         call_done *done)
{
    const struct peer *peer = peers_find(core, merge->source);
    unsigned doublings = peer != NULL && request->type == MESSAGE_PULL ? peer->pull_timeouts : 0;
    merge->asked_at_ms = core->now_ms;
    merge->call.done = done;
    merge->call.owner = merge;
    call_send(core, &merge->call, merge->source, request, (uint64_t)TIMEOUT_MS << doublings);
}

/* ---- Comparing ---- */

static void push_unknown(struct merge *merge, const struct buffer *spans)
{
    for (size_t i = spans_count(buffer_bytes(spans)); i-- > 0;) {
        spans_append(&merge->unknown, spans_at(buffer_bytes(spans), i));
    }
    merge->unknown.failed |= spans->failed;
}

/* Into about 16 parts, cut at round positions, where the store has its totals ready. */
static void split(struct ring_span span, struct buffer *parts)
{
    int width_bits = 64 - __builtin_clzll(span.last - span.first);
    uint64_t mask = width_bits > 4 ? (UINT64_C(1) << (width_bits - 4)) - 1 : 0;
    for (uint64_t first = span.first;; first = (first | mask) + 1) {
        spans_append(parts, (struct ring_span){first, min_u64(first | mask, span.last)});
        if ((first | mask) >= span.last) {
            break;
        }
    }
}

static void on_summary(struct core *core, struct call *call, const struct message *reply)
{
    struct merge *merge = call->owner;
    struct bytes asked = buffer_bytes(&merge->asked);
    if (!accept_reply(core, merge, reply)) {
        return;
    }
    struct bytes digests = reply->summary.digests;
    if (digests.size != 8 * spans_count(asked)) {
        finish(core, merge, RINGKV_MALFORMED);
        return;
    }
    if (merge->purpose == PURPOSE_REPAIR) {
        core->counters.repair.sent_bytes += asked.size;
        core->counters.repair.received_bytes += digests.size;
    }
    struct buffer parts = {0};
    for (size_t i = 0; i < spans_count(asked); i++) {
        struct ring_span span = spans_at(asked, i);
        uint64_t theirs = bytes_read_number(digests.data + 8 * i, 8);
        struct store_summary ours = summarize_span(core->store, span);
        if (theirs == ours.digest || theirs == 0) {
            continue;
        }
        if (summary_records(&ours) <= SMALL_SPAN_RECORDS || span.first == span.last) {
            spans_append(&merge->wanted, span);
        } else {
            split(span, &parts);
        }
    }
    push_unknown(merge, &parts);
    buffer_free(&parts);
    buffer_clear(&merge->asked);
    sync_and_go_on(core, merge, reply->summary.purge_floor, false);
}

static void compare(struct core *core, struct merge *merge)
{
    struct message request = {.type = MESSAGE_SUMMARIZE};
    request.summarize = (struct message_summarize){.epoch = merge->epoch,
                                                   .era = merge->era,
                                                   .spans = buffer_bytes(&merge->asked),
                                                   .purpose = merge->purpose};
    send_request(core, merge, &request, on_summary);
}

static void take_unknown(struct merge *merge)
{
    while (merge->unknown.size > 0 && spans_count(buffer_bytes(&merge->asked)) < BATCH_MAX_SPANS &&
           !merge->asked.failed) {
        merge->unknown.size -= BATCH_SPAN_SIZE;
        buffer_append(&merge->asked, merge->unknown.data + merge->unknown.size, BATCH_SPAN_SIZE);
    }
}

/* ---- Pulling ---- */

static struct bytes pulled_spans(const struct merge *merge)
{
    return (struct bytes){merge->wanted.data + merge->first_wanted * BATCH_SPAN_SIZE,
                          merge->pulling * BATCH_SPAN_SIZE};
}

/* The replicas purge a tombstone one after another. Those that are through must not take it back
 * from those that are not. */
static bool is_purged_here(struct core *core, const struct record *record)
{
    struct record ours;
    return purge_is_ripe(record, core->cluster->era) &&
           record->version.counter <= core->replica.purge_floor &&
           core->store->ops->get(core->store, record->position, record->key, record->key_size,
                                 &ours) == STORE_ABSENT;
}

/* Returns the number of records, or -1 if the batch holds anything that was not asked for. */
static int64_t store_batch(struct core *core, const struct merge *merge, struct bytes rest,
                           bool *stored)
{
    struct bytes spans = pulled_spans(merge);
    size_t span = 0;
    int64_t count = 0;
    struct record record;
    for (; batch_next(&rest, &record); count++) {
        while (span < spans_count(spans) && spans_at(spans, span).last < record.position) {
            span++;
        }
        if (span == spans_count(spans) || record.position < spans_at(spans, span).first) {
            return -1;
        }
        if (merge->purpose != PURPOSE_REPAIR || !is_purged_here(core, &record)) {
            replica_put(core, &record);
            *stored = true;
        }
    }
    return rest.size == 0 ? count : -1;
}

static void move_past(struct merge *merge, const struct message_batch *batch)
{
    struct bytes spans = pulled_spans(merge);
    size_t done = 0;
    while (done < merge->pulling &&
           (!batch->more || spans_at(spans, done).last < batch->next_position)) {
        done++;
    }
    merge->first_wanted += done;
    if (done < merge->pulling) {
        bytes_write_number(merge->wanted.data + merge->first_wanted * BATCH_SPAN_SIZE, 8,
                           max_u64(spans_at(spans, done).first, batch->next_position));
    }
    merge->resumes = batch->more && batch->resume;
    buffer_clear(&merge->after_key);
    buffer_append(&merge->after_key, batch->after_key.data, batch->after_key.size);
    /* Spans that the batch does not reach, and their fingerprints, are sent for nothing. */
    merge->window = (size_t)min_u64(2 * done + 2, BATCH_MAX_SPANS);
}

static void on_batch(struct core *core, struct call *call, const struct message *reply)
{
    struct merge *merge = call->owner;
    if (!accept_reply(core, merge, reply)) {
        return;
    }
    const struct message_batch *batch = &reply->batch;
    bool stored = false;
    int64_t count = batch_is_sound(batch) ? store_batch(core, merge, batch->records, &stored) : -1;
    if (count < 0) {
        core_log(core, CORE_WARNING, "a batch from %s arrived damaged; asking again",
                 cluster_name_of(core->cluster, merge->source).text);
        finish(core, merge, RINGKV_MALFORMED);
        return;
    }
    if (merge->purpose == PURPOSE_STREAM) {
        transfer_count_received(core, merge->source, (uint64_t)count, batch->records.size);
    } else {
        core->counters.repair.received_keys += (uint64_t)count;
        core->counters.repair.received_bytes += batch->records.size;
    }
    move_past(merge, batch);
    sync_and_go_on(core, merge, batch->purge_floor, stored);
}

struct inventory {
    struct buffer fingerprints;
    struct scan_effort effort;
};

static bool collect_fingerprint(void *arg, const struct record *record, bool damaged)
{
    struct inventory *inventory = arg;
    if (!damaged) {
        buffer_append_number(&inventory->fingerprints, 8, record_fingerprint(record));
        effort_add(&inventory->effort, record);
    }
    /* A span has few records when it is chosen, but they may be large, or have grown in number. */
    return !effort_is_spent(&inventory->effort, 2 * MOST_FINGERPRINTS);
}

static int compare_fingerprints(const void *a, const void *b)
{
    return memcmp(a, b, 8);
}

/* Sorted. May narrow the pull. A list that is cut short only makes the batch longer. */
static struct buffer list_fingerprints(struct core *core, struct merge *merge)
{
    struct inventory inventory = {0};
    size_t listed = 0;
    for (; listed < merge->pulling && !effort_is_spent(&inventory.effort, MOST_FINGERPRINTS);
         listed++) {
        struct ring_span span = spans_at(pulled_spans(merge), listed);
        core->store->ops->scan(core->store, span.first, span.last, collect_fingerprint, &inventory);
    }
    merge->pulling = listed;
    if (inventory.fingerprints.size > 0) {
        qsort(inventory.fingerprints.data, inventory.fingerprints.size / 8, 8,
              compare_fingerprints);
    }
    return inventory.fingerprints;
}

static void pull(struct core *core, struct merge *merge)
{
    size_t left = spans_count(buffer_bytes(&merge->wanted)) - merge->first_wanted;
    merge->pulling = (size_t)min_u64(left, merge->window);
    struct buffer have = merge->compares ? list_fingerprints(core, merge) : (struct buffer){0};
    struct bytes spans = pulled_spans(merge);
    struct message request = {.type = MESSAGE_PULL};
    request.pull = (struct message_pull){
        .epoch = merge->epoch,
        .era = merge->era,
        .spans = spans,
        .purpose = merge->purpose,
        .have = buffer_bytes(&have),
        .resume = merge->resumes,
        .after_key = buffer_bytes(&merge->after_key),
    };
    if (merge->purpose != PURPOSE_STREAM) {
        core->counters.repair.sent_bytes += spans.size + have.size;
    }
    send_request(core, merge, &request, on_batch);
    buffer_free(&have);
}

/* ---- The loop ---- */

static void step(struct core *core, struct merge *merge)
{
    merge->era = core->cluster->era;
    if (merge->first_wanted == spans_count(buffer_bytes(&merge->wanted))) {
        merge->wanted.size = 0;
        merge->first_wanted = 0;
        take_unknown(merge);
    }
    if (merge->unknown.failed || merge->asked.failed || merge->wanted.failed ||
        merge->after_key.failed) {
        finish(core, merge, RINGKV_NO_MEMORY);
    } else if (merge->epoch != core->cluster->epoch) {
        finish(core, merge, RINGKV_OUT_OF_STEP);
    } else if (merge->wanted.size > 0) {
        pull(core, merge);
    } else if (merge->asked.size > 0) {
        compare(core, merge);
    } else {
        finish(core, merge, RINGKV_OK);
    }
}

void merge_tick(struct core *core, struct merge *merge)
{
    if (!merge_is_running(merge) || call_is_open(&merge->call) ||
        !core_is_due(core, merge->next_step_ms)) {
        return;
    }
    if (syncs_have_room(core)) {
        step(core, merge);
    } else {
        pause_for(core, merge, CATCH_UP_MS);
    }
}

void merge_start(struct core *core, struct merge *merge, const struct merge_order *order)
{
    /* What is pulled before the wipe that comes with the epoch would be wiped with the rest. */
    assert(!merge_is_running(merge) && adoption_epoch_is_stored(core));
    *merge = (struct merge){
        .done = order->done,
        .owner = order->owner,
        .source = order->source,
        .purpose = order->purpose,
        .epoch = core->cluster->epoch,
        .compares = order->compares,
        .window = FIRST_WINDOW,
        .progress_at_ms = core->now_ms,
    };
    if (order->compares) {
        push_unknown(merge, order->spans);
    } else {
        buffer_append(&merge->wanted, order->spans->data, order->spans->size);
        merge->wanted.failed |= order->spans->failed;
    }
    pause_for(core, merge, 0);
}
