/* The one mechanism that moves data: "merge that replica's spans into mine", the higher version
 * winning. Ring changes, repair and the healing of damaged records are all made of it.
 *
 * A merge either copies, or compares first: it asks for the source's digests, splits the spans that
 * differ until they are small, and then pulls only the records that are missing here. So what an
 * interrupted merge has synced is never sent again, and no cursor has to be kept true on disk.
 *
 * The receiver asks for the next batch when the last is synced, which is all the backpressure. */
#ifndef NODE_CORE_MOVE_MERGE_H
#define NODE_CORE_MOVE_MERGE_H

#include "node/core/calls.h"
#include "node/core/move/batch.h"

struct merge;

/* RINGKV_OK: all that the source held in those spans when it was asked is synced here. */
typedef void merge_done(struct core *core, struct merge *merge, enum ringkv_status status);

/* Lives inside its owner, zeroed at first. */
struct merge {
    merge_done *done; /* NULL unless running */
    void *owner;
    uint64_t source;
    enum purpose purpose;
    uint64_t epoch;
    bool compares;

    struct buffer unknown; /* spans still to compare: a stack, with the lowest on top */
    struct buffer asked;   /* spans in the open comparison */
    struct buffer wanted;  /* spans to pull, in ring order */
    size_t first_wanted;   /* those before it are done */
    size_t window;         /* how many spans to name in a pull */
    size_t pulling;        /* how many the open pull names */
    bool resumes;
    struct buffer after_key;

    struct call call;
    uint64_t era; /* of the open request */
    uint64_t next_step_ms;
    uint64_t progress_at_ms;
    uint64_t asked_at_ms;
};

struct merge_order {
    uint64_t source;
    enum purpose purpose;
    const struct buffer *spans; /* in ring order; copied. If it has failed, so does the merge. */
    bool compares;
    merge_done *done; /* called from a later event, never from merge_start */
    void *owner;
};

void merge_start(struct core *core, struct merge *merge, const struct merge_order *order);
/* Ends it without calling `done`. Does nothing to a merge that is not running. */
void merge_stop(struct merge *merge);
/* The owner calls this at every tick. */
void merge_tick(struct core *core, struct merge *merge);

static inline bool merge_is_running(const struct merge *merge)
{
    return merge->done != NULL;
}

#endif
