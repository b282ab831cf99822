#include "node/core/state.h"

enum {
    TURN_MS = 200,
    REPORT_INTERVAL_MS = 250,
    REPORT_LISTENERS = 3,
    STEP_TIMEOUT_MS = 15000,
    RETRY_REFUSED_MS = 10000,
    /* An era must outlast a request by a good margin, or the fence would cut sound ones off. */
    SHORTEST_ERA_MS = 1000,
};

static bool can_drive(const struct core *core, uint64_t member_id)
{
    return !cluster_has_given_up(core->cluster, member_id) && !peer_is_dead(core, member_id);
}

static size_t own_rank(const struct core *core)
{
    size_t rank = 0;
    for (size_t i = 0; ring_member(core->cluster->ring, i)->id != core->identity.node_id; i++) {
        rank += can_drive(core, ring_member(core->cluster->ring, i)->id);
    }
    return rank;
}

/* ---- Knowing when the data has moved ---- */

/* To the members whose turn comes first, and to one more at random in case those are cut off. */
static void report_pulled(struct core *core)
{
    struct driver *driver = &core->driver;
    const struct ring *ring = core->cluster->ring;
    if (!transfer_is_finished(core) || core->transfer.part_count == 0 ||
        !core_is_due(core, driver->reported_at_ms + REPORT_INTERVAL_MS)) {
        return;
    }
    driver->reported_at_ms = core->now_ms;
    struct message pulled = {.type = MESSAGE_PULLED, .pulled = {core->cluster->rings_epoch}};
    size_t members = ring_member_count(ring);
    size_t extra = core_random(core) % members;
    size_t told = 0;
    for (size_t i = 0; i < members; i++) {
        uint64_t id = ring_member(ring, i)->id;
        if (can_drive(core, id) && (told++ < REPORT_LISTENERS || i == extra)) {
            send_message(core, id, &pulled);
        }
    }
}

void driver_on_pulled(struct core *core, uint64_t from, uint64_t epoch)
{
    struct peer *peer = peers_find(core, from);
    if (peer != NULL) {
        peer->pulled_epoch = max_u64(peer->pulled_epoch, epoch);
        core_wake_at(core, core->now_ms);
    }
}

static bool all_have_pulled(struct core *core)
{
    struct driver *driver = &core->driver;
    for (; driver->first_unpulled < core->moves.count; driver->first_unpulled++) {
        const struct peer *peer =
            peers_find(core, core->moves.all[driver->first_unpulled].receiver);
        if (peer == NULL || peer->pulled_epoch != core->cluster->rings_epoch) {
            return false;
        }
    }
    return true;
}

/* ---- Choosing the next step ---- */

static bool era_is_over(struct core *core)
{
    uint64_t era_ms = max_u64(core->tombstone_grace_ms, SHORTEST_ERA_MS);
    return core->now_ms - core->adoption.era_since_ms >= era_ms && core->sweep.has_tombstones;
}

static bool is_being_buried(const struct cluster *cluster, uint64_t id)
{
    for (size_t i = 0; i < cluster->change_count; i++) {
        if (change_buries(&cluster->changes[i], id)) {
            return true;
        }
    }
    return false;
}

/* A node that is cut off sees everyone as dead, and afterwards hears of their return one by one.
 * So the timer runs only while most members are alive. */
static bool timer_may_remove(struct core *core)
{
    struct driver *driver = &core->driver;
    struct verdict ignored;
    if (!peers_have_majority(core, &ignored)) {
        driver->no_removal_before_ms = core->now_ms + core->remove_dead_after_ms;
    }
    return core->now_ms >= driver->no_removal_before_ms;
}

/* The timer never forces, and never lowers the number of copies: those take an operator. */
static bool find_long_dead(struct core *core, struct change *removal)
{
    const struct cluster *cluster = core->cluster;
    struct driver *driver = &core->driver;
    size_t members = ring_member_count(cluster->ring);
    size_t size = 0;
    for (size_t i = 0; i < core->peers.count && size < sizeof driver->subjects; i++) {
        uint64_t id = core->peers.all[i].id;
        const struct gossip_peer *peer = gossip_peer(core->peers.gossip, id);
        if (peer == NULL || !peer_is_dead(core, id) ||
            core->now_ms - peer->changed_at_ms < core->remove_dead_after_ms) {
            continue;
        }
        members -= ring_find_id(cluster->ring, id) >= 0;
        if (!is_being_buried(cluster, id)) {
            bytes_write_number(driver->subjects + size, 8, id);
            size += 8;
        }
    }
    *removal = (struct change){
        .kind = WIRE_REMOVE,
        .subjects = {driver->subjects, size},
        .cause = bytes_of_text("it was dead for longer than --remove-dead-after"),
    };
    return size > 0 && members >= ring_config(cluster->ring)->replicas;
}

/* A new node that one seed has let in may have been sent away by another, which saw the old one
 * return. Nothing would ever finish its change. */
static bool is_needless_replacement(const struct core *core, const struct change *change)
{
    if (change->kind != WIRE_REPLACE || change_subject_count(change) != 1) {
        return false;
    }
    const struct peer *old = peers_find(core, change_subject(change, 0));
    return peer_is_dead(core, change->joiner_id) && old != NULL && old->liveness == GOSSIP_ALIVE;
}

static bool find_step(struct core *core, struct command *step)
{
    const struct cluster *cluster = core->cluster;
    bool may_remove = core->remove_dead_after_ms > 0 && timer_may_remove(core);
    struct change removal;
    if (cluster->next_ring != NULL && all_have_pulled(core)) {
        *step = (struct command){.kind = COMMAND_FINISH, .number = cluster->rings_epoch};
    } else if (cluster->next_ring != NULL && is_needless_replacement(core, cluster->changes)) {
        *step = (struct command){.kind = COMMAND_ABANDON, .number = cluster->changes[0].id};
    } else if (cluster->next_ring == NULL && cluster->change_count > 0) {
        *step = (struct command){.kind = COMMAND_BEGIN};
    } else if (cluster->next_ring == NULL && era_is_over(core)) {
        *step = (struct command){.kind = COMMAND_END_ERA, .number = cluster->era};
    } else if (may_remove && find_long_dead(core, &removal)) {
        *step = (struct command){.kind = COMMAND_ENQUEUE, .change = removal};
    } else {
        return false;
    }
    return true;
}

static void on_done(struct core *core, struct proposal *proposal, const struct verdict *verdict)
{
    struct driver *driver = &core->driver;
    driver->proposing = false;
    if (verdict->status != RINGKV_OK) {
        driver->step_since_ms = core->now_ms + TURN_MS;
    }
    if (verdict->status == RINGKV_REFUSED && proposal->command.kind == COMMAND_ENQUEUE) {
        core_log(core, CORE_WARNING, "not removing the dead: %s", verdict->text);
        driver->no_removal_before_ms = core->now_ms + RETRY_REFUSED_MS;
    }
}

void driver_on_revision(struct core *core)
{
    struct driver *driver = &core->driver;
    driver->step_since_ms = 0;
    driver->reported_at_ms = 0;
    driver->first_unpulled = 0;
}

void driver_tick(struct core *core)
{
    struct driver *driver = &core->driver;
    report_pulled(core);
    if (driver->proposing && driver->step_since_ms == 0) {
        proposer_withdraw(core, &driver->proposal); /* another member was quicker */
        driver->proposing = false;
    }
    if (driver->proposing || core->adoption.own_index < 0 ||
        cluster_has_given_up(core->cluster, core->identity.node_id)) {
        return;
    }
    struct command step;
    if (!find_step(core, &step)) {
        driver->step_since_ms = 0;
        return;
    }
    if (driver->step_since_ms == 0) {
        driver->step_since_ms = core->now_ms;
    }
    uint64_t turn_ms = driver->step_since_ms + own_rank(core) * TURN_MS;
    if (core_is_due(core, turn_ms)) {
        step.change.id = core_random_id(core);
        driver->proposal = (struct proposal){.command = step, .done = on_done};
        driver->proposing = true;
        proposer_submit(core, &driver->proposal, STEP_TIMEOUT_MS);
    }
}
