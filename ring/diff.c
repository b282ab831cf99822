/* The stretches whose replicas differ between two rings. */
#include <stdlib.h>
#include <string.h>

#include "ring/layout.h"

static bool same_nodes(const struct ring *before, const struct ring_replicas *old,
                       const struct ring *after, const struct ring_replicas *new)
{
    size_t shared = 0;
    for (uint16_t i = 0; i < old->count; i++) {
        for (uint16_t j = 0; j < new->count; j++) {
            shared += before->members[old->members[i]].id == after->members[new->members[j]].id;
        }
    }
    return shared == old->count && shared == new->count;
}

static bool continues(const struct ring_difference *first, const struct ring_difference *second)
{
    return first->span.last + 1 == second->span.first &&
           memcmp(&first->before, &second->before, sizeof first->before) == 0 &&
           memcmp(&first->after, &second->after, sizeof first->after) == 0;
}

/* Counts the differences, and lists them if there is a list. */
static size_t sweep(const struct ring *before, const struct ring *after,
                    struct ring_difference *list)
{
    size_t count = 0;
    struct ring_difference latest = {0};
    uint64_t first = 0;
    for (size_t old = 0, new = 0; old < before->segment_count;) {
        uint64_t old_last = ring_segment_span(before, old).last;
        uint64_t new_last = ring_segment_span(after, new).last;
        struct ring_difference here = {
            .span = {first, old_last < new_last ? old_last : new_last},
            .before = before->replicas[old],
            .after = after->replicas[new],
        };
        if (!same_nodes(before, &here.before, after, &here.after)) {
            if (count > 0 && continues(&latest, &here)) {
                latest.span.last = here.span.last;
            } else {
                latest = here;
                count++;
            }
            if (list) {
                list[count - 1] = latest;
            }
        }
        old += old_last == here.span.last;
        new += new_last == here.span.last;
        first = here.span.last + 1;
    }
    return count;
}

enum ringkv_status ring_diff(const struct ring *before, const struct ring *after,
                             struct ring_difference **out, size_t *count)
{
    *out = NULL;
    *count = 0;
    size_t needed = sweep(before, after, NULL);
    if (needed == 0) {
        return RINGKV_OK;
    }
    *out = malloc(needed * sizeof **out);
    if (!*out) {
        return RINGKV_NO_MEMORY;
    }
    *count = sweep(before, after, *out);
    return RINGKV_OK;
}
