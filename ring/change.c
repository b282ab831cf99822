/* Changes: each one edits the list of members, and then has the placement give them vnodes. */
#include <stdlib.h>
#include <string.h>

#include "ring/balanced.h"
#include "ring/layout.h"

static enum ringkv_status place(const struct ring_config *config, const struct ring_member *members,
                                size_t count, const struct balanced_change *change,
                                struct ring **out)
{
    struct ring *ring;
    enum ringkv_status status = layout_begin(config, members, count, &ring);
    if (status == RINGKV_OK) {
        status = config->placement == RING_BALANCED ? balanced_place(ring, change)
                                                    : layout_hashed_tokens(ring);
    }
    return layout_finish(ring, status, out);
}

/* Places the members of the old ring, with member at index: in place of one, or after them all. */
static enum ringkv_status place_with(const struct balanced_change *change, size_t index,
                                     const struct ring_member *member, struct ring **out)
{
    const struct ring *old = change->before;
    size_t count = old->member_count + (index == old->member_count);
    struct ring_member *members = malloc(count * sizeof *members);
    if (!members) {
        *out = NULL;
        return RINGKV_NO_MEMORY;
    }
    memcpy(members, old->members, old->member_count * sizeof *members);
    members[index] = *member;
    enum ringkv_status status = place(&old->config, members, count, change, out);
    free(members);
    return status;
}

enum ringkv_status ring_create(const struct ring_config *config, const struct ring_member *first,
                               struct ring **out)
{
    return ring_create_joined(config, first, 1, out);
}

enum ringkv_status ring_create_joined(const struct ring_config *config,
                                      const struct ring_member *members, size_t count,
                                      struct ring **out)
{
    struct ring *ring;
    enum ringkv_status status = layout_begin(config, members, count, &ring);
    if (status == RINGKV_OK) {
        /* A hashed ring does not depend on the order of its joins. */
        status = config->placement == RING_BALANCED ? balanced_place_joined(ring)
                                                    : layout_hashed_tokens(ring);
    }
    return layout_finish(ring, status, out);
}

enum ringkv_status ring_join(const struct ring *ring, const struct ring_member *joiner,
                             struct ring **out)
{
    struct balanced_change change = {BALANCED_RESIZE, ring, (uint16_t)ring->member_count};
    return place_with(&change, ring->member_count, joiner, out);
}

static bool listed(const uint64_t *ids, size_t count, uint64_t id)
{
    for (size_t i = 0; i < count; i++) {
        if (ids[i] == id) {
            return true;
        }
    }
    return false;
}

enum ringkv_status ring_leave(const struct ring *ring, const uint64_t *ids, size_t count,
                              struct ring **out)
{
    *out = NULL;
    for (size_t i = 0; i < count; i++) {
        if (ring_find_id(ring, ids[i]) < 0) {
            return RINGKV_NOT_FOUND;
        }
    }
    struct ring_member *staying = malloc(ring->member_count * sizeof *staying);
    if (!staying) {
        return RINGKV_NO_MEMORY;
    }
    size_t staying_count = 0;
    for (size_t i = 0; i < ring->member_count; i++) {
        if (!listed(ids, count, ring->members[i].id)) {
            staying[staying_count++] = ring->members[i];
        }
    }
    struct balanced_change change = {count > 0 ? BALANCED_LEAVE : BALANCED_KEEP, ring, 0};
    enum ringkv_status status = place(&ring->config, staying, staying_count, &change, out);
    free(staying);
    return status;
}

enum ringkv_status ring_reweight(const struct ring *ring, uint64_t id, double weight,
                                 struct ring **out)
{
    *out = NULL;
    int index = ring_find_id(ring, id);
    if (index < 0) {
        return RINGKV_NOT_FOUND;
    }
    struct ring_member member = ring->members[index];
    struct balanced_change change = {member.weight == weight ? BALANCED_KEEP : BALANCED_RESIZE,
                                     ring, (uint16_t)index};
    member.weight = weight;
    return place_with(&change, (size_t)index, &member, out);
}

enum ringkv_status ring_replace(const struct ring *ring, uint64_t id, uint64_t new_id,
                                struct ring **out)
{
    *out = NULL;
    int index = ring_find_id(ring, id);
    if (index < 0) {
        return RINGKV_NOT_FOUND;
    }
    if (new_id == id) {
        return RINGKV_INVALID;
    }
    struct ring_member member = ring->members[index];
    member.id = new_id;
    struct balanced_change change = {BALANCED_KEEP, ring, 0};
    return place_with(&change, (size_t)index, &member, out);
}

enum ringkv_status ring_rebalance(const struct ring *ring, struct ring **out)
{
    struct balanced_change change = {BALANCED_REBALANCE, ring, 0};
    return place(&ring->config, ring->members, ring->member_count, &change, out);
}
