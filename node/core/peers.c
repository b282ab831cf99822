#include <stdio.h>
#include <stdlib.h>

#include "node/core/state.h"

enum {
    SLOW_AFTER_MS = 20,
    RECENTLY_HEARD_MS = 500,
    /* After a partition TCP may back off for minutes, where a new connection works at once. */
    RECONNECT_AFTER_MS = 3000,
    /* A node that returns gets to catch up first, or we would pull all its outdated versions. */
    RETURNER_FIRST_MS = 3000,
};

struct peer *peers_find(const struct core *core, uint64_t id)
{
    size_t low = 0;
    size_t high = core->peers.count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        struct peer *peer = &core->peers.all[middle];
        if (peer->id == id) {
            return peer;
        }
        if (peer->id < id) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return NULL;
}

bool peer_is_dead(const struct core *core, uint64_t id)
{
    const struct peer *peer = peers_find(core, id);
    return peer == NULL ||
           (peer->liveness == GOSSIP_DEAD && peer->heard_at_ms + RECENTLY_HEARD_MS <= core->now_ms);
}

bool peer_is_slow(const struct core *core, const struct peer *peer)
{
    return peer->liveness != GOSSIP_ALIVE ||
           (peer->asked_at_ms != 0 && core->now_ms - peer->asked_at_ms > SLOW_AFTER_MS);
}

bool peers_have_majority(const struct core *core, struct verdict *verdict)
{
    const struct ring *ring = core->cluster->ring;
    size_t voters = 0;
    size_t alive = 0;
    for (size_t i = 0; i < ring_member_count(ring); i++) {
        uint64_t id = ring_member(ring, i)->id;
        if (!cluster_has_given_up(core->cluster, id)) {
            voters++;
            alive += !peer_is_dead(core, id);
        }
    }
    return alive >= majority_of(voters) ||
           refuse(
               verdict, RINGKV_REFUSED,
               "only %zu of %zu members are alive, and a change needs a majority; bring the others "
               "back, or if they are gone for good, use ringkv remove --force --without-majority",
               alive, voters);
}

void peers_asked(struct core *core, uint64_t id)
{
    struct peer *peer = peers_find(core, id);
    if (peer != NULL && peer->asked_at_ms == 0) {
        peer->asked_at_ms = core->now_ms;
    }
}

void peers_heard(struct core *core, uint64_t id)
{
    struct peer *peer = peers_find(core, id);
    if (peer != NULL) {
        peer->heard_at_ms = core->now_ms;
        peer->asked_at_ms = 0;
        peer->problem[0] = '\0';
    }
}

void peers_link_failed(struct core *core, uint64_t id, const char *problem)
{
    struct peer *peer = peers_find(core, id);
    if (peer == NULL || problem == NULL) {
        return;
    }
    if (strncmp(peer->problem, problem, sizeof peer->problem - 1) != 0) {
        snprintf(peer->problem, sizeof peer->problem, "%s", problem);
        core_log(core, CORE_WARNING, "cannot reach %s: %s", cluster_name_of(core->cluster, id).text,
                 problem);
    }
}

void peers_list_contacts(const struct core *core, struct buffer *contacts)
{
    for (size_t i = 0; i < core->peers.count; i++) {
        const char *address = core_address_of(core, core->peers.all[i].id);
        if (address != NULL) {
            contacts_append(contacts, core->peers.all[i].id, bytes_of_text(address));
        }
    }
}

/* ---- Gossip's hooks ---- */

static uint64_t draw_random(void *arg)
{
    return core_random(arg);
}

static void send_datagram(void *arg, const char *address, struct bytes datagram)
{
    struct core *core = arg;
    core->host.send_datagram(core->host.arg, address, datagram);
}

static void send_exchange(void *arg, uint64_t id, struct bytes payload)
{
    send_message(arg, id, &(struct message){.type = MESSAGE_GOSSIP, .gossip = {payload}});
}

static void on_changed(void *arg, const struct gossip_peer *before, const struct gossip_peer *after)
{
    struct core *core = arg;
    struct peer *peer = peers_find(core, after->id);
    if (after->id == core->identity.node_id) {
        core->keeper.incarnation = after->incarnation;
        identity_store(core);
        return;
    }
    if (peer == NULL) {
        return;
    }
    peer->liveness = after->liveness;
    struct node_name name = cluster_name_of(core->cluster, peer->id);
    if (strcmp(before->address, after->address) != 0) {
        core_log(core, CORE_INFO, "%s is now at %s", name.text, after->address);
        core->peers.addresses_changed = true;
        core->host.disconnect(core->host.arg, peer->id);
    }
    if (after->liveness == GOSSIP_DEAD && before->liveness != GOSSIP_DEAD) {
        core_log(core, CORE_WARNING, "%s is dead; requests go around it", name.text);
        core->host.disconnect(core->host.arg, peer->id);
        calls_link_failed(core, peer->id);
    } else if (after->liveness != GOSSIP_DEAD && before->liveness == GOSSIP_DEAD) {
        core_log(core, CORE_INFO, "%s is back", name.text);
        peer->repair_due = true;
        peer->repair_not_before_ms = core->now_ms + RETURNER_FIRST_MS;
        peer->pull_failing_since_ms = 0;
    }
    core_wake_at(core, core->now_ms);
}

static void on_revision(void *arg, uint64_t id, uint64_t revision)
{
    struct core *core = arg;
    adoption_sync_with(core, id, revision > core->cluster->revision);
}

/* ---- Following the cluster ---- */

static bool start_gossip(struct core *core, uint64_t cluster_id)
{
    struct gossip_hooks hooks = {
        .arg = core,
        .random = draw_random,
        .send_datagram = send_datagram,
        .send_exchange = send_exchange,
        .changed = on_changed,
        .revision_differs = on_revision,
    };
    struct gossip_peer self = {.id = core->identity.node_id,
                               .incarnation = core->keeper.incarnation};
    snprintf(self.address, sizeof self.address, "%s", core->address);
    core->peers.gossip = gossip_create(&hooks, cluster_id, &self, core_gossip_time(core));
    return core->peers.gossip != NULL;
}

static bool watch(struct core *core, const struct cluster *cluster, const struct peer *peers,
                  size_t count)
{
    struct gossip_peer *members = calloc(count, sizeof *members);
    if (members == NULL) {
        return false;
    }
    /* What we stored ourselves is newer than the cluster's list, which changes only by Paxos. */
    struct bytes stored = {0};
    core_get_slot(core, STORE_ADDRESSES, &stored);
    for (size_t i = 0; i < count; i++) {
        struct bytes address = contacts_find(stored, peers[i].id);
        if (address.size == 0) {
            address = contacts_find(cluster->contacts, peers[i].id);
        }
        members[i].id = peers[i].id;
        bytes_to_text(address, members[i].address, sizeof members[i].address);
    }
    bool watching = gossip_set_members(core->peers.gossip, members, count, core_gossip_time(core));
    free(members);
    return watching;
}

static int compare_ids(const void *a, const void *b)
{
    uint64_t left = ((const struct peer *)a)->id;
    uint64_t right = ((const struct peer *)b)->id;
    return (left > right) - (left < right);
}

bool peers_update(struct core *core, const struct cluster *cluster)
{
    if (core->peers.gossip == NULL && !start_gossip(core, cluster->id)) {
        return false;
    }
    size_t count = cluster_node_count(cluster);
    struct peer *all = calloc(count, sizeof *all);
    if (all == NULL) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        uint64_t id = cluster_node_id(cluster, i);
        const struct peer *known = peers_find(core, id);
        all[i] = known != NULL ? *known : (struct peer){.id = id, .liveness = GOSSIP_ALIVE};
    }
    qsort(all, count, sizeof *all, compare_ids);
    if (!watch(core, cluster, all, count)) {
        free(all);
        return false;
    }
    free(core->peers.all);
    core->peers.all = all;
    core->peers.count = count;
    gossip_set_revision(core->peers.gossip, cluster->revision);
    return true;
}

void peers_free(struct peers *peers)
{
    if (peers->gossip != NULL) {
        gossip_free(peers->gossip);
    }
    free(peers->all);
}

/* Addresses are only hints, so a failure to store them is let pass. */
static void store_addresses(struct core *core)
{
    struct buffer contacts = {0};
    peers_list_contacts(core, &contacts);
    if (!contacts.failed) {
        core->store->ops->set_slot(core->store, STORE_ADDRESSES, contacts.data, contacts.size);
        core->peers.addresses_changed = false;
    }
    buffer_free(&contacts);
}

uint64_t peers_gossip_due_ms(const struct peers *peers)
{
    return peers->gossiped_at_ms + gossip_tick_interval_ms(peers->gossip);
}

void peers_tick(struct core *core)
{
    struct peers *peers = &core->peers;
    if (!core_is_due(core, peers_gossip_due_ms(peers))) {
        return;
    }
    peers->gossiped_at_ms = core->now_ms;
    gossip_tick(peers->gossip, core_gossip_time(core));
    core_wake_at(core, peers_gossip_due_ms(peers));

    for (size_t i = 0; i < peers->count; i++) {
        struct peer *peer = &peers->all[i];
        if (peer->asked_at_ms != 0 && core->now_ms - peer->asked_at_ms > RECONNECT_AFTER_MS &&
            peer->id != core->identity.node_id) {
            core->host.disconnect(core->host.arg, peer->id);
            peer->asked_at_ms = 0;
        }
    }
    if (peers->addresses_changed) {
        store_addresses(core);
    }
}
