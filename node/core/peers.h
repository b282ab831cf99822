/* What this node knows about each node of the cluster, itself included. The agreed state says who
 * they are; gossip says whether they live, and where. */
#ifndef NODE_CORE_PEERS_H
#define NODE_CORE_PEERS_H

#include "node/core/membership/cluster.h"

struct peer {
    uint64_t id;
    enum gossip_liveness liveness;
    uint64_t heard_at_ms; /* over TCP; 0 for never */
    uint64_t asked_at_ms; /* the first request since then; 0 for none */
    char problem[200];    /* why its address is of no use, or empty */

    uint64_t stored_revision; /* the newest that it said it has on disk */
    uint64_t pulled_epoch;    /* the moving epoch for which it has all its ranges */

    bool missed_writes; /* it should be told to repair */
    bool repair_due;    /* we should compare our ranges with its own */
    uint64_t repair_not_before_ms;

    uint64_t pull_failing_since_ms; /* 0 while pulls from it work */
    uint64_t pull_not_before_ms;
    enum ringkv_status pull_failure;
    unsigned pull_timeouts; /* in a row */
};

struct peers {
    struct peer *all; /* sorted by id */
    size_t count;
    struct gossip *gossip;
    bool addresses_changed; /* since they were stored */
    uint64_t gossiped_at_ms;
};

/* Starts to watch the nodes of `cluster`, and forgets all others. False if out of memory. */
bool peers_update(struct core *core, const struct cluster *cluster);
void peers_free(struct peers *peers);

/* NULL for a stranger. Valid until peers_update. */
struct peer *peers_find(const struct core *core, uint64_t id);
/* Gossip says so, and nothing has come from it lately. A stranger counts as dead. */
bool peer_is_dead(const struct core *core, uint64_t id);
/* It is under suspicion, or has left a request unanswered for longer than is usual. */
bool peer_is_slow(const struct core *core, const struct peer *peer);

/* Appends every node's newest known address, in the form of a cluster's contacts. */
void peers_list_contacts(const struct core *core, struct buffer *contacts);

/* Whether enough members are alive to change anything. */
bool peers_have_majority(const struct core *core, struct verdict *verdict);

/* A request has gone to the node, or anything has come from it. */
void peers_asked(struct core *core, uint64_t id);
void peers_heard(struct core *core, uint64_t id);
/* Keeps `problem`, which may be NULL, for the status until the node is heard again. */
void peers_link_failed(struct core *core, uint64_t id, const char *problem);
uint64_t peers_gossip_due_ms(const struct peers *peers);
void peers_tick(struct core *core);

#endif
