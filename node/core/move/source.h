/* The sending side of a merge: digests and records of the spans that another node asks about.
 *
 * A source keeps nothing between requests except its throttle, so it has nothing to lose in a
 * crash and nothing to clean up after a receiver's. */
#ifndef NODE_CORE_MOVE_SOURCE_H
#define NODE_CORE_MOVE_SOURCE_H

#include "node/core/core.h"

struct source {
    struct buffer batch;    /* reused */
    uint64_t busy_until_us; /* when the bytes sent so far will have been paid for */
    uint64_t batch_limit;
    uint64_t batch_limit_at_ms;
};

void source_on_summarize(struct core *core, uint64_t from, const struct message *message);
void source_on_pull(struct core *core, uint64_t from, const struct message *message);
/* Keys without their values, for a scan. */
void source_on_list(struct core *core, uint64_t from, const struct message *message);

#endif
