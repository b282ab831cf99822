/* The last step after members have left or shrunk: it settles the light heirs, for whom one of the
 * climb's moves is too large a part of a share. Private to ring/.
 *
 * An heir that takes over a run also enters the replicas of the N - 1 runs before it. A trim spares
 * it those, by putting the owners that follow in front of it. With N = 3, a run that H has just
 * inherited, and a light heir L, the vnodes' owners change like this:
 *
 *     H H H H C D
 *     H C D L C D
 *
 * Exactly N segments pass from H to L, and every other segment keeps its replicas. Where even that
 * is too coarse, every vnode is first split into two of the same owner, which moves no data. */
#ifndef RING_TRIM_H
#define RING_TRIM_H

#include "ring/climb.h"

/* May raise draft->vnodes, and scales the goals with it. False for lack of memory. */
bool trim_heirs(struct draft *draft, struct climb_goal *goals);

#endif
