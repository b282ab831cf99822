#include <stdio.h>

#include "node/core/state.h"

enum {
    HEDGE_MS = 25,    /* after this, a query goes to every replica */
    RESEND_MS = 1000, /* TCP loses a message only with its connection, so this is a last resort */
    BYTES_PER_MS = 4096, /* a large value gets longer: the time it takes at 4 MB a second */
    FIRST_REST_MS = 1,
    LONGEST_REST_MS = 64,
    HOPELESS_MS = 250, /* for a verdict of gossip, or a disk, to turn out wrong */
    CLOCK_WAIT_MS = 500,
    ORDER_WAIT_MS = 200,
    POLL_MS = 2,
    LINGER_MS = 2000,
};

static bool is_write(const struct operation *operation)
{
    return operation->type != MESSAGE_GET;
}

static struct bytes value_of(const struct operation *operation)
{
    if (operation->version.tombstone || operation->data.size == operation->key_size) {
        return (struct bytes){0};
    }
    return (struct bytes){operation->data.data + operation->key_size,
                          operation->data.size - operation->key_size};
}

static bool is_live(const struct version *version)
{
    return version->counter != 0 && !version->tombstone;
}

static void wake_at(struct core *core, struct operation *operation, uint64_t time_ms)
{
    operation->wake_at_ms = min_u64(operation->wake_at_ms, time_ms);
    core_wake_at(core, time_ms);
}

static bool is_due(struct core *core, struct operation *operation, uint64_t time_ms)
{
    if (core->now_ms < time_ms) {
        wake_at(core, operation, time_ms);
    }
    return core->now_ms >= time_ms;
}

/* ---- Ending ---- */

static void retire(struct core *core, struct operation *operation)
{
    for (size_t i = 0; i < operation->route.count && operation->phase == PHASE_STORE; i++) {
        if (operation->targets[i].state != TARGET_DONE) {
            repair_note_missed(core, operation->targets[i].id);
        }
    }
    route_cancel(&operation->route);
    coordinator_retire(core, operation);
}

static void answer_success(struct core *core, struct operation *operation)
{
    struct message_result result = {.existed = operation->existed};
    if (!is_write(operation) && !is_live(&operation->version)) {
        result.status = RINGKV_NOT_FOUND;
    } else if (!is_write(operation)) {
        uint64_t date_ms = 0;
        result.existed = true;
        result.value = operation->omit_value ? (struct bytes){0} : value_of(operation);
        result.value_size = operation->value_size;
        result.expires_at_ms = operation->expires_at_ms;
        if (result.expires_at_ms != 0) {
            clock_date_ms(core, &date_ms);
            result.ttl_ms = result.expires_at_ms > date_ms ? result.expires_at_ms - date_ms : 1;
        }
    }
    coordinator_answer(core, operation, &result);
}

static void fail(struct core *core, struct operation *operation, enum ringkv_status status,
                 const char *why)
{
    if (!operation->answered) {
        char text[400];
        bool uncertain = is_write(operation) && operation->phase == PHASE_STORE;
        snprintf(text, sizeof text, "%s%s", why,
                 !is_write(operation) ? ""
                 : uncertain          ? "; the write may or may not have happened"
                                      : "; nothing was written");
        coordinator_answer(core, operation,
                           &(struct message_result){.status = uncertain ? RINGKV_UNCERTAIN : status,
                                                    .text = bytes_of_text(text)});
    }
    retire(core, operation);
}

void operation_abort(struct core *core, struct operation *operation, const char *why)
{
    fail(core, operation, RINGKV_UNAVAILABLE, why);
}

static const char *trouble_of(const struct core *core, const struct target *target)
{
    switch (target->failure) {
    case RINGKV_DISK_FAILED:
        return "cannot write to its disk";
    case RINGKV_DAMAGED:
        return "has a damaged copy";
    case RINGKV_BUSY:
        return "is overloaded";
    default:
        return peer_is_dead(core, target->id) ? "is dead" : "does not answer";
    }
}

static void fail_for_replicas(struct core *core, struct operation *operation)
{
    char why[300];
    enum ringkv_status status = RINGKV_UNAVAILABLE;
    int size = snprintf(why, sizeof why, "too few replicas for level %s",
                        operation->level == WIRE_ALL   ? "all"
                        : operation->level == WIRE_ONE ? "one"
                                                       : "quorum");
    const char *separator = ": ";
    for (size_t i = 0; i < operation->route.count && (size_t)size < sizeof why; i++) {
        const struct target *target = &operation->targets[i];
        if (target->state != TARGET_DONE && target->state != TARGET_IDLE) {
            size +=
                snprintf(why + size, sizeof why - (size_t)size, "%s%s %s", separator,
                         cluster_name_of(core->cluster, target->id).text, trouble_of(core, target));
            separator = ", ";
        }
        if (target->failure == RINGKV_DAMAGED && operation->route.old_count == 1) {
            status = RINGKV_DAMAGED;
        }
    }
    fail(core, operation, status, why);
}

/* ---- Talking to replicas ---- */

/* The time that these bytes take on a network that is not slow. */
static uint64_t hurry_ms(size_t bytes)
{
    return bytes / BYTES_PER_MS / 16;
}

static void rest(struct core *core, struct target *target, enum ringkv_status failure)
{
    uint64_t rest_ms = min_u64((uint64_t)FIRST_REST_MS << target->failures, LONGEST_REST_MS);
    if (rest_ms < LONGEST_REST_MS) {
        target->failures++;
    }
    target->state = TARGET_RESTING;
    target->failure = failure;
    const struct operation *operation = target->call.owner;
    target->ask_again_at_ms =
        core->now_ms + rest_ms + hurry_ms(operation->data.size + operation->reserved_bytes) / 4;
}

static void take_copy(struct core *core, struct operation *operation, struct target *target,
                      const struct message_copy *copy)
{
    /* Where there is no other copy to heal from, only a write can mend a damaged key. */
    bool overwrites_damage =
        copy->status == RINGKV_DAMAGED && is_write(operation) && operation->route.old_count == 1;
    if (copy->status != RINGKV_OK && !overwrites_damage) {
        rest(core, target, (enum ringkv_status)copy->status);
        return;
    }
    target->state = TARGET_DONE;
    target->version = (struct version){copy->counter, copy->writer, copy->tombstone};
    operation->purge_floor = max_u64(operation->purge_floor, copy->purge_floor);
    if (version_compare(&target->version, &operation->version) <= 0) {
        return;
    }
    operation->version = target->version;
    if (is_write(operation)) {
        operation->found_expiry_ms = copy->expires_at_ms;
        return;
    }
    operation->expires_at_ms = copy->expires_at_ms;
    operation->value_size = (size_t)copy->value_size;
    operation->has_value = copy->value.size == copy->value_size;
    operation->data.size = operation->key_size;
    buffer_append(&operation->data, copy->value.data, copy->value.size);
}

static void take_written(struct core *core, struct target *target, enum ringkv_status status)
{
    if (status == RINGKV_OK) {
        target->state = TARGET_DONE;
    } else {
        rest(core, target, status);
    }
}

static void on_reply(struct core *core, struct call *call, const struct message *reply)
{
    struct operation *operation = call->owner;
    struct target *target = (struct target *)call;
    if (reply != NULL && operation->phase == PHASE_QUERY) {
        take_copy(core, operation, target, &reply->copy);
    } else {
        take_written(core, target, call_status(reply));
    }
    operation_advance(core, operation);
}

static void ask_version(struct core *core, struct operation *operation, struct target *target)
{
    struct message request;
    request.type = MESSAGE_READ;
    request.read = (struct message_read){
        .epoch = operation->route.epoch,
        .era = operation->era,
        .key = operation_key(operation),
        .value_limit = operation->value_limit,
        .known_counter = operation->version.counter,
        .known_writer = operation->version.writer,
    };
    if (target->id != core->identity.node_id) {
        call_send(core, &target->call, target->id, &request, CALL_NO_TIMEOUT);
        return;
    }
    struct message_copy copy = replica_read(core, target->id, operation->position, &request.read);
    take_copy(core, operation, target, &copy);
}

static void ask_to_store(struct core *core, struct operation *operation, struct target *target)
{
    struct message request;
    request.type = MESSAGE_WRITE;
    request.write = (struct message_write){
        .epoch = operation->route.epoch,
        .era = operation->era,
        .key = operation_key(operation),
        .value = value_of(operation),
        .counter = operation->version.counter,
        .writer = operation->version.writer,
        .tombstone = operation->version.tombstone,
        .expires_at_ms = operation->expires_at_ms,
    };
    if (target->id != core->identity.node_id) {
        call_send(core, &target->call, target->id, &request, CALL_NO_TIMEOUT);
    } else if (!call_is_open(&target->call)) {
        enum ringkv_status status =
            replica_write(core, target->id, operation->position, &request.write);
        if (status == RINGKV_OK) {
            call_await_sync(core, &target->call);
        } else {
            rest(core, target, status);
        }
    }
}

static void ask(struct core *core, struct operation *operation, struct target *target)
{
    size_t bytes = operation->phase == PHASE_QUERY ? operation->value_limit : operation->data.size;
    target->call.done = on_reply;
    target->call.owner = operation;
    target->state = TARGET_ASKED;
    target->ask_again_at_ms = core->now_ms + RESEND_MS + bytes / BYTES_PER_MS;
    if (operation->phase == PHASE_QUERY) {
        ask_version(core, operation, target);
    } else {
        ask_to_store(core, operation, target);
    }
}

static bool has_answers(const struct operation *operation)
{
    return route_is_met(&operation->route, route_in_state(&operation->route, TARGET_DONE));
}

/* Asks the idle targets if told to, and those whose rest is over or whose reply is overdue. */
static void ask_due(struct core *core, struct operation *operation, bool idle_too)
{
    for (size_t i = 0; i < operation->route.count; i++) {
        struct target *target = &operation->targets[i];
        if (target->state == TARGET_IDLE
                ? idle_too
                : target->state != TARGET_DONE && core->now_ms >= target->ask_again_at_ms) {
            ask(core, operation, target);
        }
        if (target->state == TARGET_ASKED || target->state == TARGET_RESTING) {
            wake_at(core, operation, target->ask_again_at_ms);
        }
    }
}

static void fail_if_out_of_time(struct core *core, struct operation *operation)
{
    if (is_due(core, operation, operation->deadline_ms)) {
        fail_for_replicas(core, operation);
    } else if (is_due(core, operation, operation->phase_since_ms + HOPELESS_MS)) {
        if (route_is_met(&operation->route, route_hopeful(core, &operation->route))) {
            wake_at(core, operation, core->now_ms + HOPELESS_MS);
        } else {
            fail_for_replicas(core, operation);
        }
    }
}

/* ---- The phases. Each step returns true if the operation has moved on to another. ---- */

static void start_query(struct core *core, struct operation *operation)
{
    operation->phase = PHASE_QUERY;
    operation->phase_since_ms = core->now_ms;
    operation->era = core->cluster->era;
    operation->version = (struct version){0};
    operation->value_size = 0;
    route_find(core, &operation->route, operation->position);
    route_set_level(&operation->route, operation->level, true);
}

/* `holders` have the version already. */
static void start_store(struct core *core, struct operation *operation, target_set holders)
{
    route_cancel(&operation->route);
    route_set_level(&operation->route, operation->level, false);
    operation->phase = PHASE_STORE;
    operation->phase_since_ms = core->now_ms;
    for (size_t i = 0; i < operation->route.count; i++) {
        operation->targets[i].state = holders >> i & 1 ? TARGET_DONE : TARGET_IDLE;
        operation->targets[i].failure = RINGKV_OK;
    }
}

static bool start_room(struct core *core, struct operation *operation)
{
    route_cancel(&operation->route);
    operation->phase = PHASE_ROOM;
    core->coordinator.parked_count++;
    operation->phase_since_ms = core->now_ms;
    return true;
}

/* A node that has just started has yet to hear its peers' clocks. */
static bool waits_for_clock(struct core *core, struct operation *operation)
{
    if (clock_trust(core) != CLOCK_UNCHECKED ||
        core->now_ms >= operation->phase_since_ms + CLOCK_WAIT_MS) {
        return false;
    }
    wake_at(core, operation, core->now_ms + POLL_MS);
    return true;
}

/* As of the query's start: by now a value may be past its date that was renewed in time. */
static bool had_expired(struct core *core, const struct operation *operation,
                        uint64_t expires_at_ms)
{
    return clock_says_expired(core, expires_at_ms, operation->phase_since_ms);
}

static bool conclude_write_query(struct core *core, struct operation *operation)
{
    if (operation->ttl_ms != 0) {
        uint64_t date_ms = 0;
        if (waits_for_clock(core, operation)) {
            return false;
        }
        if (!clock_date_ms(core, &date_ms)) {
            operation_abort(core, operation,
                            "no clock has a majority behind it, so no expiry can "
                            "be set; check the hosts' clocks");
            return false;
        }
        operation->expires_at_ms = date_ms + min_u64(operation->ttl_ms, INT64_MAX - date_ms);
    }
    operation->existed =
        is_live(&operation->version) && !had_expired(core, operation, operation->found_expiry_ms);
    uint64_t highest = max_u64(operation->version.counter, operation->purge_floor);
    operation->version = (struct version){
        .counter = max_u64(highest + 1, clock_counter_us(core)),
        .writer = ++core->coordinator.last_writer,
        .tombstone = operation->type == MESSAGE_DEL,
    };
    operation->asked_first =
        operation->level == WIRE_ONE ? route_in_state(&operation->route, TARGET_DONE) : 0;
    start_store(core, operation, 0);
    return true;
}

static bool conclude_read_query(struct core *core, struct operation *operation)
{
    bool dated = is_live(&operation->version) && operation->expires_at_ms != 0;
    if (dated && waits_for_clock(core, operation)) {
        return false;
    }
    if (dated && had_expired(core, operation, operation->expires_at_ms)) {
        if (clock_trust(core) == CLOCK_UNCHECKED) {
            operation_abort(
                core, operation,
                "the key may have expired, but too few members answer to check this node's clock");
            return false;
        }
        /* A quorum must store the expiry before anyone hears of it, or the key could return. */
        if (operation->level == WIRE_ONE) {
            operation->level = WIRE_QUORUM;
            start_query(core, operation);
            return true;
        }
        operation->version.tombstone = true;
        core->counters.expired_keys++;
    }
    unsigned holders = 0;
    for (size_t i = 0; i < operation->route.count; i++) {
        const struct target *target = &operation->targets[i];
        holders |= (unsigned)(target->state == TARGET_DONE &&
                              version_compare(&target->version, &operation->version) == 0)
                   << i;
    }
    if (route_is_met(&operation->route, (target_set)holders) || operation->level == WIRE_ONE) {
        answer_success(core, operation);
        retire(core, operation);
        return false;
    }
    if (is_live(&operation->version) && !operation->has_value) {
        return start_room(core, operation);
    }
    core->counters.read_repairs++;
    start_store(core, operation, (target_set)holders);
    return true;
}

/* A large value should cross the network once: the other replicas are asked when it is known. */
static bool waits_for_first_copy(const struct operation *operation)
{
    return operation->reserved_bytes > 0 && route_in_state(&operation->route, TARGET_DONE) == 0 &&
           route_in_state(&operation->route, TARGET_ASKED) != 0;
}

static bool step_query(struct core *core, struct operation *operation)
{
    if (!has_answers(operation)) {
        struct target *target = NULL;
        while (!waits_for_first_copy(operation) &&
               (target = route_next(core, &operation->route)) != NULL) {
            ask(core, operation, target);
        }
    }
    if (!has_answers(operation)) {
        uint64_t hedge_ms = HEDGE_MS + hurry_ms(operation->reserved_bytes);
        ask_due(core, operation, is_due(core, operation, operation->phase_since_ms + hedge_ms));
    }
    if (operation->data.failed) {
        fail(core, operation, RINGKV_NO_MEMORY, "the node is out of memory");
        return false;
    }
    if (!is_write(operation) && !operation->omit_value && is_live(&operation->version) &&
        !operation->has_value) {
        return start_room(core, operation);
    }
    if (!has_answers(operation)) {
        fail_if_out_of_time(core, operation);
        return false;
    }
    return is_write(operation) ? conclude_write_query(core, operation)
                               : conclude_read_query(core, operation);
}

static bool step_room(struct core *core, struct operation *operation)
{
    const struct core_caller *caller = &operation->caller;
    if (caller->has_given_up != NULL && caller->has_given_up(caller->arg)) {
        fail(core, operation, RINGKV_CLOSED, "nobody waits for the value");
        return false;
    }
    if (!coordinator_reserve(core, operation)) {
        wake_at(core, operation, core->now_ms + POLL_MS);
        return false;
    }
    core->coordinator.parked_count--;
    operation->deadline_ms += core->now_ms - operation->phase_since_ms;
    /* Twice the size, so that a value which keeps growing is caught up with. */
    operation->value_limit = 2 * operation->value_size;
    start_query(core, operation);
    return true;
}

/* Lingering is worth it for replicas that are slow or catching up; repair sees to the rest. */
static bool is_worth_lingering(struct core *core, struct operation *operation)
{
    for (size_t i = 0; i < operation->route.count; i++) {
        const struct target *target = &operation->targets[i];
        if (target->state == TARGET_ASKED ||
            (target->state == TARGET_RESTING &&
             (target->failure == RINGKV_OUT_OF_STEP || target->failure == RINGKV_BUSY))) {
            return coordinator_may_linger(&core->coordinator) &&
                   !is_due(core, operation, operation->deadline_ms);
        }
    }
    return false;
}

/* At level one the session's next request will ask the replica that this one asked first, so a
 * write waits a moment for that very replica. */
static bool keeps_order(struct core *core, struct operation *operation)
{
    return operation->asked_first == 0 ||
           (operation->asked_first & route_in_state(&operation->route, TARGET_ASKED)) == 0 ||
           is_due(core, operation, operation->phase_since_ms + ORDER_WAIT_MS);
}

static bool step_store(struct core *core, struct operation *operation)
{
    ask_due(core, operation, true);
    if (!operation->answered && has_answers(operation) && keeps_order(core, operation)) {
        answer_success(core, operation);
        operation->deadline_ms = core->now_ms + LINGER_MS;
    }
    if (!operation->answered) {
        fail_if_out_of_time(core, operation);
    } else if (!is_worth_lingering(core, operation)) {
        retire(core, operation);
    }
    return false;
}

/* Answers from another epoch count for nothing. Returns false if the operation has ended. */
static bool follow_cluster(struct core *core, struct operation *operation)
{
    bool fenced = cluster_era_is_fenced(core->cluster, operation->era);
    if (operation->phase == PHASE_ROOM ||
        (!fenced && operation->route.epoch == core->cluster->epoch)) {
        return true;
    }
    if (operation->phase == PHASE_QUERY || (!is_write(operation) && !operation->answered)) {
        start_query(core, operation);
    } else if (fenced) {
        /* It cannot start over: its version may have been read already. */
        operation_abort(core, operation, "the request has outlived the tombstone grace");
        return false;
    } else {
        route_find(core, &operation->route, operation->position);
        operation->asked_first = 0;
        start_store(core, operation, 0);
    }
    return true;
}

void operation_advance(struct core *core, struct operation *operation)
{
    operation->wake_at_ms = UINT64_MAX;
    bool moved_on = follow_cluster(core, operation);
    while (moved_on) {
        moved_on = operation->phase == PHASE_QUERY  ? step_query(core, operation)
                   : operation->phase == PHASE_ROOM ? step_room(core, operation)
                                                    : step_store(core, operation);
    }
}

void operation_begin(struct core *core, struct operation *operation)
{
    operation->deadline_ms = core->now_ms + operation->timeout_ms;
    operation->value_limit = is_write(operation) || operation->omit_value ? 0 : CORE_SMALL_VALUE;
    start_query(core, operation);
    operation_advance(core, operation);
}
