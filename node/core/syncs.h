/* What waits for the disk. Nothing is acknowledged except from here. */
#ifndef NODE_CORE_SYNCS_H
#define NODE_CORE_SYNCS_H

#include "node/core/core.h"

/* Holds numbers and no pointers, so that nothing has to be withdrawn when its cause has gone. */
struct sync_waiter {
    void (*done)(struct core *core, const struct sync_waiter *waiter, bool synced);
    uint64_t to;
    uint64_t message_id;
    uint64_t detail;
    uint64_t group; /* set by syncs_wait */
};

struct syncs {
    struct sync_waiter *waiters; /* a circular queue, in group order */
    size_t capacity;
    size_t first;
    size_t count;
    int error; /* of the last group */
};

/* Calls waiter.done when the changes just made to the store have finished. There must be some: an
 * empty group never finishes. False if out of memory. */
bool syncs_wait(struct core *core, struct sync_waiter waiter);
/* Sends a `written` at that time. */
bool syncs_acknowledge(struct core *core, uint64_t to, uint64_t message_id);
/* Whether the disk keeps up well enough to take more. */
bool syncs_have_room(const struct core *core);

void syncs_finished(struct core *core, uint64_t group, int error);

#endif
