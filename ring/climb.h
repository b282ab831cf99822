/* A hill climb that brings the members of a draft to their fair loads. Private to ring/.
 *
 * A run is a stretch of vnodes with one owner. Handing over a whole run shifts about N times its
 * length in segments, all from one node to another: that does the bulk of a change. Splitting a
 * run, or moving its edge, shifts single segments: that does the rest. Without moving data between
 * bystanders a join can only split runs and a leave can only merge them, so the climb keeps runs
 * near CLIMB_RUN vnodes, where both kinds of move are plentiful, however long the ring lives.
 *
 * It uses only +, -, * and / on doubles, in a fixed order, so every machine finds the same ring. */
#ifndef RING_CLIMB_H
#define RING_CLIMB_H

#include "ring/draft.h"

enum {
    CLIMB_RUN = 2
};

/* Loads are in segments. */
struct climb_goal {
    double start;
    double fair;
    double slack;  /* this close to fair is not worth moving data for */
    double weight; /* of the squared distance beyond that */
};

struct climb_goal climb_goal(double start, double fair);

/* Each takes a goal for every member of the draft that is not leaving, and may alter the goals. */

/* Grows or shrinks one member, at the expense of the others or to their gain. */
void climb_resize(struct draft *draft, struct climb_goal *goals, uint16_t member);
/* Hands out all vnodes of the members that are leaving. */
void climb_evacuate(struct draft *draft, struct climb_goal *goals);
/* Moves vnodes between any members. */
void climb_rebalance(struct draft *draft, struct climb_goal *goals);

#endif
