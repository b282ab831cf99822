/* This node's part of a ring change: pulls the ranges that it gains, from several sources at once.
 *
 * A range comes from the replica that it displaces. If that one is dead or keeps failing, it comes
 * from enough of the others: the first is copied, and the rest are only compared. */
#ifndef NODE_CORE_MOVE_TRANSFER_H
#define NODE_CORE_MOVE_TRANSFER_H

#include "node/core/membership/cluster.h"
#include "node/core/move/merge.h"

enum {
    TRANSFER_JOBS = 16
};

struct transfer_part;

/* What one source has sent us, in all changes since the process started. */
struct transfer_source {
    struct node_name name;
    uint64_t keys;
    uint64_t bytes;
};

struct transfer {
    bool planned;
    bool resumed; /* an earlier process may have done any of it */
    struct transfer_part *parts;
    size_t part_count;
    size_t parts_left;
    struct merge jobs[TRANSFER_JOBS];
    uint64_t schedule_at_ms;
    uint64_t waiting_for; /* a source that holds things up, or 0 */

    struct transfer_source *sources;
    size_t source_count;
};

/* For new rings. `resumed` says that an earlier process has stored them. */
void transfer_reset(struct transfer *transfer, bool resumed);
void transfer_free(struct transfer *transfer);
void transfer_tick(struct core *core);

bool transfer_is_finished(const struct core *core);
/* The bytes that this node holds of the ranges that it gains. */
uint64_t transfer_bytes_done(struct core *core);
/* Why it is not getting on. False if it is. */
bool transfer_is_stalled(const struct core *core, struct verdict *why);

void transfer_count_received(struct core *core, uint64_t source, uint64_t keys, uint64_t bytes);

#endif
