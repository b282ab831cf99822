/* What must hold once the faults are over. Each check fails the run if it does not come true. */
#ifndef TESTS_SIM_AUDIT_H
#define TESTS_SIM_AUDIT_H

#include "tests/sim/sim.h"

/* Waits until there is one ring with no change running or waiting, all its members run, and all
 * other nodes have stopped. Meanwhile it asks to remove the nodes that were given up. */
void audit_await_settled(struct sim *sim);

/* Whether each value is on exactly its replicas, in one version, with no damage anywhere. If not,
 * and `why` is given (SIM_TEXT bytes), says why. */
bool audit_copies_agree(struct sim *sim, char *why);

/* Ends every fault, and checks all the promises. */
void audit_finish(struct sim *sim);

#endif
