/* The things that a random run does to its cluster. Each picks its own victims, and ends by itself.
 * None destroys more copies than the promises cover. */
#ifndef TESTS_SIM_MISCHIEF_H
#define TESTS_SIM_MISCHIEF_H

#include "tests/sim/sim.h"

struct mischief {
    const char *name;
    void (*act)(struct sim *sim);
    unsigned run_share; /* of the runs that have it, in parts per thousand */
    unsigned weight;    /* among those that a run has */
    bool bends_clocks;
};

struct mischief_list {
    const struct mischief *items;
    size_t count;
};

struct mischief_list mischief_faults(void);
struct mischief_list mischief_changes(void);

/* A duration from a blink to several tombstone graces. */
uint64_t mischief_duration_us(struct sim *sim);
/* Crashes the node, and starts it again after that time. */
void mischief_bounce(struct sim_node *node, uint64_t down_us);
/* For that time, nobody hears what Paxos has decided, except by running it again. */
void mischief_silence_news(struct sim *sim, uint64_t duration_us);
/* The members that are neither given up nor asked to leave. */
uint32_t mischief_stayers(const struct sim *sim);
bool mischief_has_damage(const struct sim *sim);

#endif
