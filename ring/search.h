/* What the climb's strategies share: which moves to try, and what a move costs. A move that helps
 * has a negative cost. Private to ring/. */
#ifndef RING_SEARCH_H
#define RING_SEARCH_H

#include "ring/climb.h"

enum {
    LONGEST_RUN = 3 /* a vnode after a longer run counts for too much to be placed well */
};

/* Which moves a pass over the ring may make. */
struct pass {
    bool paced;       /* loads should be as far on their way as the pass is round the ring */
    bool reshape;     /* may split and merge runs */
    bool overgrow;    /* may make a run longer than LONGEST_RUN */
    double overshoot; /* how far a member may be taken past its fair load, as a fraction of it */
};

struct climb {
    struct draft *draft;
    struct climb_goal *goals;
    struct pass pass;
    double progress; /* of a paced pass, 0 to 1 */
    uint16_t resized;
    uint16_t neediest;
    uint16_t next_candidate;
};

struct choice {
    struct draft_move move; /* of length 0 while there is none */
    double cost;            /* only a cheaper move replaces it */
};

/* Whether a change has had all the work that it may. */
bool search_out_of_time(const struct draft *draft);

/* How far a load is from fair, beyond the slack. */
double search_excess(const struct climb_goal *goal, double load);

/* Makes the move the best one if the pass and the draft allow it, and it is cheaper. */
void search_move(struct climb *climb, struct draft_move move, struct choice *best);

/* Tries the new owners that the draft's rule leaves open to these vnodes. */
void search_owners(struct climb *climb, uint32_t first, uint32_t length, struct choice *best);

/* Tries to move the vnode alone, and the whole piece if it begins one. */
void search_vnode(struct climb *climb, uint32_t vnode, struct choice *best);

/* Finds the member that is furthest below its fair load. True if no load is worth improving. */
bool search_survey(struct climb *climb);

/* A piece is the part of a run that had one owner before the change too. Moves go by pieces, so
 * that each can be taken back. A piece never wraps. */
bool search_starts_piece(const struct draft *draft, uint32_t vnode);

uint32_t search_piece_length(const struct draft *draft, uint32_t first);

#endif
