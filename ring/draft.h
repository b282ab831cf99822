/* A balanced ring under construction: vnodes change hands one move at a time, and the draft keeps
 * every segment's replicas and every member's load exact. It refuses a move that would shift data
 * between two nodes that are not part of the change. Private to ring/. */
#ifndef RING_DRAFT_H
#define RING_DRAFT_H

#include "ring/layout.h"

/* What may happen to a segment's replicas, compared with the ring that the draft began from. */
enum draft_rule {
    DRAFT_GROW,   /* only a changing member is added */
    DRAFT_SHRINK, /* only a changing member is taken away */
    DRAFT_FREE,   /* anything */
};

struct draft_member {
    int32_t load;   /* segments of which it is a replica */
    int32_t effect; /* what the move last tried would add to the load */
    uint32_t vnodes;
    bool changing;
    bool leaving; /* may give up its last vnode */
    bool touched;
};

/* Gives length vnodes from first on, which have one owner, to another. It never wraps. */
struct draft_move {
    uint32_t first;
    uint32_t length;
    uint16_t to;
};

struct draft {
    enum draft_rule rule;
    uint32_t vnodes;
    uint16_t copies;
    size_t member_count;
    struct draft_member *members;
    struct ring_replicas *replicas;
    const struct ring_replicas *before; /* borrowed from the first ring, or refined_before */
    struct ring_replicas *refined_before;
    uint16_t *touched; /* the members on which the move last tried has an effect */
    size_t touched_count;
    uint64_t work; /* segments examined so far: a clock that runs alike on every machine */
};

/* Copies a ring that has all its replicas. member_count may be one more than the ring's, for a
 * joiner. Call draft_close even if this fails for lack of memory. */
bool draft_open(struct draft *draft, const struct ring *ring, size_t member_count);
void draft_close(struct draft *draft);

/* Splits every vnode into two of the same owner, which doubles every load and moves no data. False,
 * with the draft as it was, for lack of memory. */
bool draft_refine(struct draft *draft);

/* Works out a move's effects without making it. False if the move is not allowed. */
bool draft_try(struct draft *draft, struct draft_move move);
/* Makes a move that is allowed. */
void draft_apply(struct draft *draft, struct draft_move move);

/* vnode may be out of range, and wraps. */
static inline uint16_t draft_owner(const struct draft *draft, uint32_t vnode)
{
    return draft->replicas[vnode & (draft->vnodes - 1)].members[0];
}

static inline uint16_t draft_first_owner(const struct draft *draft, uint32_t vnode)
{
    return draft->before[vnode].members[0];
}

/* Whether the rule keeps a vnode with its owner, whatever else moves. */
static inline bool draft_is_pinned(const struct draft *draft, uint32_t vnode)
{
    return draft->rule == DRAFT_SHRINK && !draft->members[draft_first_owner(draft, vnode)].changing;
}

#endif
