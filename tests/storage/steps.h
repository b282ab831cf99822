/* A workload for crash tests. Each step is one group of puts, now and then with a drop, that also
 * stores its own number. So the number alone says what a store must hold. */
#ifndef TESTS_STORAGE_STEPS_H
#define TESTS_STORAGE_STEPS_H

#include "tests/storage/fixture.h"

/* Limits under which merges run all the time, and take several slices to go round. */
struct disk_store_limits steps_limits(void);
/* Steps count from 1. Returns the group's error. */
int steps_try(struct fixture *fixture, uint64_t step);
/* The last step that the store has, or 0. */
uint64_t steps_stored(struct fixture *fixture);
/* The store must hold exactly the steps up to the acknowledged one, or up to the one after it.
 * Returns which. */
uint64_t steps_expect(struct fixture *fixture, uint64_t acknowledged);

#endif
