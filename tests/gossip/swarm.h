/* Many gossip instances on a virtual network, in virtual time. */
#ifndef TESTS_GOSSIP_SWARM_H
#define TESTS_GOSSIP_SWARM_H

#include "gossip/gossip.h"

enum {
    SWARM_CLUSTER_ID = 77,
    SWARM_STEP_MS = 10, /* also the time that a packet takes */
};

struct swarm;

struct swarm_node {
    struct swarm *swarm;
    struct gossip *gossip;   /* NULL while the node is down */
    struct gossip_peer self; /* as on its disk */
    int64_t skew_ms;
    uint64_t frozen_until_ms;
    uint64_t next_tick_ms;
    unsigned side; /* packets do not pass between sides */
    bool deaf;
    uint64_t differing_id; /* as last reported by revision_differs */
    uint64_t differing_revision;
};

struct swarm_packet;

struct swarm {
    struct swarm_node *nodes;
    size_t count;
    uint64_t now_ms;
    uint64_t random_state;
    unsigned loss_percent;
    size_t cut[2]; /* two nodes that cannot reach each other, unless they are the same */
    struct swarm_packet *first_packet;
    struct swarm_packet **last_packet;
    uint64_t sent_bytes;
    size_t largest_datagram;
    uint64_t suspicions; /* verdicts, summed over all nodes */
    uint64_t deaths;
};

/* Starts `count` nodes that all know each other. Addresses are padded to `address_size`. */
struct swarm *swarm_create(size_t count, uint64_t seed, int address_size);
void swarm_free(struct swarm *swarm);

uint64_t swarm_random(struct swarm *swarm, uint64_t bound);
struct gossip_time swarm_time(const struct swarm *swarm, size_t node);
void swarm_run(struct swarm *swarm, uint64_t duration_ms);

void swarm_kill(struct swarm *swarm, size_t node);
/* With the next incarnation, and the other nodes' present addresses as hints. */
void swarm_start(struct swarm *swarm, size_t index);
/* Gives a node that is down another address. */
void swarm_move(struct swarm *swarm, size_t node);
/* Makes the node watch the first `count` nodes. */
void swarm_set_members(struct swarm *swarm, size_t node, size_t count);

const struct gossip_peer *swarm_view(const struct swarm *swarm, size_t observer, size_t subject);
/* Runs until every other running node holds this of the subject, and, if it is to be alive, knows
 * its address. Returns the time taken, or UINT64_MAX after a minute. */
uint64_t swarm_await(struct swarm *swarm, size_t subject, enum gossip_liveness liveness);

#endif
