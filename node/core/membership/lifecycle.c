#include <inttypes.h>
#include <stdio.h>

#include "node/core/state.h"

enum {
    KNOCK_INTERVAL_MS = 150,
    COMPLAINT_INTERVAL_MS = 10000,
    FAREWELL_POLL_MS = 50,
    /* Clients learn of a new epoch from their results. This gives them time to turn elsewhere. */
    FAREWELL_SERVICE_MS = 300,
    LONGEST_DRAIN_MS = 2000,
};

static void advance(struct core *core, enum lifecycle_stage stage)
{
    core->lifecycle.stage = stage;
    core->lifecycle.stage_since_ms = core->now_ms;
    core->lifecycle.next_send_ms = 0;
}

static void end(struct core *core, enum core_end how, const char *reason)
{
    advance(core, STAGE_ENDED);
    core->host.ended(core->host.arg, how, reason);
}

/* ---- The way in ---- */

static bool found_cluster(struct core *core, const struct core_options *options,
                          struct verdict *verdict)
{
    const char *problem = ring_check_config(&options->ring);
    if (problem != NULL) {
        return refuse(verdict, RINGKV_INVALID, "%s", problem);
    }
    struct ring_member self = {.id = core->identity.node_id, .weight = options->weight};
    memcpy(self.name, core->identity.name, sizeof self.name);
    struct cluster first = {
        .id = core_random_id(core), .revision = 1, .epoch = 1, .rings_epoch = 1, .era = 1};
    enum ringkv_status status = ring_create(&options->ring, &self, &first.ring);
    if (status != RINGKV_OK) {
        return refuse(verdict, status == RINGKV_NO_MEMORY ? status : RINGKV_INVALID,
                      "cannot make a ring of this weight and number of vnodes: %s",
                      ringkv_status_text(status));
    }
    struct buffer contacts = {0};
    struct buffer encoded = {0};
    contacts_append(&contacts, self.id, bytes_of_text(core->address));
    first.contacts = buffer_bytes(&contacts);
    cluster_encode(&first, &encoded);
    bool founded = contacts.failed || encoded.failed
                       ? refuse_for_memory(verdict)
                       : adoption_begin(core, buffer_bytes(&encoded), verdict);
    if (founded) {
        core_log(core, CORE_INFO,
                 "founded cluster %016" PRIx64 ": %s placement, %" PRIu32 " replicas", first.id,
                 ring_placement_name(options->ring.placement), options->ring.replicas);
    }
    buffer_free(&encoded);
    buffer_free(&contacts);
    ring_free(first.ring);
    return founded;
}

bool lifecycle_start(struct core *core, const struct core_options *options, struct verdict *verdict)
{
    struct bytes stored;
    if (core_get_slot(core, STORE_CLUSTER, &stored)) {
        advance(core, STAGE_INSIDE);
        return adoption_resume(core, stored, verdict);
    }
    const char *problem = ring_check_weight(options->weight);
    if (problem != NULL) {
        return refuse(verdict, RINGKV_INVALID, "%s", problem);
    }
    if (options->start == CORE_INIT) {
        advance(core, STAGE_INSIDE);
        return found_cluster(core, options, verdict);
    }
    advance(core, STAGE_KNOCKING);
    core->lifecycle.weight = options->weight;
    core->lifecycle.replaces = options->start == CORE_REPLACE;
    core->lifecycle.complained_at_ms = core->now_ms;
    return true;
}

static void knock(struct core *core)
{
    struct lifecycle *lifecycle = &core->lifecycle;
    /* Once the cluster has heard our id, we must never come back with another. */
    if (!core->keeper.stored || !core_is_due(core, lifecycle->next_send_ms)) {
        return;
    }
    lifecycle->next_send_ms = core->now_ms + KNOCK_INTERVAL_MS;
    core_wake_at(core, lifecycle->next_send_ms);
    struct message_join join = {
        .node_id = core->identity.node_id,
        .name = bytes_of_text(core->identity.name),
        .weight = lifecycle->weight,
        .address = bytes_of_text(core->address),
        .replace = lifecycle->replaces,
    };
    core->host.send_to_seed(core->host.arg, &(struct message){.type = MESSAGE_JOIN, .join = join});
}

void lifecycle_on_admission(struct core *core, const struct message_admission *admission)
{
    struct lifecycle *lifecycle = &core->lifecycle;
    if (lifecycle->stage != STAGE_KNOCKING) {
        return;
    }
    struct verdict verdict;
    refuse(&verdict, (enum ringkv_status)admission->status, "cannot join: %.*s",
           (int)min_u64(admission->text.size, sizeof verdict.text),
           admission->text.size > 0 ? (const char *)admission->text.data : "");
    if (admission->status == RINGKV_OK && adoption_begin(core, admission->cluster, &verdict)) {
        advance(core, STAGE_INSIDE);
        core_log(core, CORE_INFO, "admitted to cluster %016" PRIx64, core->cluster->id);
    } else if (verdict.status == RINGKV_REFUSED || verdict.status == RINGKV_INVALID ||
               verdict.status == RINGKV_MALFORMED) {
        end(core, CORE_EXCLUDED, verdict.text);
    } else if (core->now_ms >= lifecycle->complained_at_ms + COMPLAINT_INTERVAL_MS) {
        lifecycle->complained_at_ms = core->now_ms;
        core_log(core, CORE_WARNING, "%s; still trying", verdict.text);
    }
}

/* ---- The way out ---- */

bool lifecycle_is_excluded(const struct core *core)
{
    uint64_t self = core->identity.node_id;
    return !cluster_has_node(core->cluster, self) &&
           cluster_retirement(core->cluster, self) != RETIRED_LEFT;
}

static void end_excluded(struct core *core)
{
    enum retirement why = cluster_retirement(core->cluster, core->identity.node_id);
    char reason[256];
    snprintf(reason, sizeof reason,
             "%s, and cannot return under this identity; to join as a new node, start it on an "
             "empty data folder",
             why == RETIRED_NEVER_JOINED ? "this node's join was cancelled or failed"
             : why == RETIRED_REPLACED   ? "this node was replaced by another"
                                         : "this node was removed from the cluster");
    end(core, CORE_EXCLUDED, reason);
}

/* The leaver may be the only one that knows the decision, and its vote may be needed to recover
 * it. So it stays until the new members can carry on by themselves. */
static bool most_members_know(struct core *core)
{
    struct lifecycle *lifecycle = &core->lifecycle;
    const struct ring *ring = core->cluster->ring;
    bool polls = core_is_due(core, lifecycle->next_send_ms);
    if (polls) {
        lifecycle->next_send_ms = core->now_ms + FAREWELL_POLL_MS;
        core_wake_at(core, lifecycle->next_send_ms);
    }
    size_t knowing = 0;
    for (size_t i = 0; i < ring_member_count(ring); i++) {
        const struct peer *peer = peers_find(core, ring_member(ring, i)->id);
        if (peer->stored_revision >= lifecycle->farewell_revision) {
            knowing++;
        } else if (polls) {
            adoption_ask_stored(core, peer->id);
        }
    }
    return knowing >= majority_of(ring_member_count(ring));
}

static void see_whether_inside(struct core *core)
{
    if (cluster_has_node(core->cluster, core->identity.node_id)) {
        return;
    }
    if (!lifecycle_is_excluded(core)) {
        core->lifecycle.farewell_revision = core->cluster->revision;
        advance(core, core->keeper.has_left ? STAGE_DRAINING : STAGE_FAREWELL);
        core_wake_at(core, core->now_ms);
    } else if (!call_is_open(&core->adoption.sync)) {
        end_excluded(core);
    }
}

void lifecycle_tick(struct core *core)
{
    struct lifecycle *lifecycle = &core->lifecycle;
    switch (lifecycle->stage) {
    case STAGE_KNOCKING:
        knock(core);
        break;
    case STAGE_INSIDE:
        see_whether_inside(core);
        break;
    case STAGE_FAREWELL:
        if (most_members_know(core) &&
            core_is_due(core, lifecycle->stage_since_ms + FAREWELL_SERVICE_MS)) {
            advance(core, STAGE_DRAINING);
            lifecycle_drain(core);
            core->keeper.has_left = true;
            identity_store(core);
        }
        break;
    case STAGE_DRAINING:
        if ((core_is_idle(core) && core->keeper.stored && adoption_epoch_is_stored(core)) ||
            core_is_due(core, lifecycle->stage_since_ms + LONGEST_DRAIN_MS)) {
            end(core, CORE_LEFT, "this node has left the cluster; its data folder can be deleted");
        }
        break;
    case STAGE_ENDED:
        break;
    }
}

void lifecycle_drain(struct core *core)
{
    core->lifecycle.refuses_requests = true;
}

bool lifecycle_takes_requests(const struct core *core, struct verdict *verdict)
{
    const char *name = core->identity.name;
    if (core->lifecycle.stage == STAGE_KNOCKING) {
        return refuse(verdict, RINGKV_UNAVAILABLE, "%s has not joined a cluster yet", name);
    }
    if (core->lifecycle.stage >= STAGE_DRAINING || core->lifecycle.refuses_requests) {
        return refuse(verdict, RINGKV_UNAVAILABLE, "%s is stopping; ask another node", name);
    }
    return true;
}
