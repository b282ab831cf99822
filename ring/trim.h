/* The last step after members have left or shrunk: it settles the light heirs, for whom one of the
 * climb's moves is too large a part of a share. Private to ring/.
 *
 * An heir that takes over a run also enters the replicas of the N - 1 runs before it. A trim hides
 * it from those: in H H H H C D, where H has just inherited, the end of the run becomes H C D L C
 * D. Exactly N segments pass from H to L. Where even that is too coarse, every vnode is first split
 * into two of the same owner, which moves no data. */
#ifndef RING_TRIM_H
#define RING_TRIM_H

#include "ring/climb.h"

/* May raise draft->vnodes, and scales the goals with it. False for lack of memory. */
bool trim_heirs(struct draft *draft, struct climb_goal *goals);

#endif
