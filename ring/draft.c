#include "ring/draft.h"

#include <assert.h>
#include <stdlib.h>
#include <string.h>

bool draft_open(struct draft *draft, const struct ring *ring, size_t member_count)
{
    assert(layout_copies(ring) == ring->config.replicas);
    *draft = (struct draft){
        .rule = DRAFT_FREE,
        .vnodes = ring->config.vnodes,
        .copies = layout_copies(ring),
        .member_count = member_count,
        .members = calloc(member_count, sizeof *draft->members),
        .replicas = malloc(ring->segment_count * sizeof *draft->replicas),
        .before = ring->replicas,
        .touched = calloc(member_count, sizeof *draft->touched),
    };
    if (!draft->members || !draft->replicas || !draft->touched) {
        return false;
    }
    memcpy(draft->replicas, ring->replicas, ring->segment_count * sizeof *draft->replicas);
    for (size_t i = 0; i < ring->member_count; i++) {
        const struct ring_holding *holding = &ring->holdings[i];
        draft->members[i].vnodes = holding->vnodes;
        draft->members[i].load = (int32_t)(holding->share * draft->copies * draft->vnodes + 0.5);
    }
    return true;
}

void draft_close(struct draft *draft)
{
    free(draft->members);
    free(draft->replicas);
    free(draft->refined_before);
    free(draft->touched);
}

bool draft_refine(struct draft *draft)
{
    const uint32_t vnodes = 2 * draft->vnodes;
    struct ring_replicas *replicas = malloc(vnodes * sizeof *replicas);
    struct ring_replicas *before = malloc(vnodes * sizeof *before);
    if (!replicas || !before) {
        free(replicas);
        free(before);
        return false;
    }
    for (uint32_t i = 0; i < vnodes; i++) {
        replicas[i] = draft->replicas[i / 2];
        before[i] = draft->before[i / 2];
    }
    free(draft->replicas);
    free(draft->refined_before);
    draft->replicas = replicas;
    draft->before = draft->refined_before = before;
    draft->vnodes = vnodes;
    for (size_t i = 0; i < draft->member_count; i++) {
        draft->members[i].load *= 2;
        draft->members[i].vnodes *= 2;
    }
    return true;
}

static inline void add_effect(struct draft *draft, uint16_t index, int32_t effect)
{
    struct draft_member *member = &draft->members[index];
    if (!member->touched) {
        member->touched = true;
        draft->touched[draft->touched_count++] = index;
    }
    member->effect += effect;
}

static void clear_effects(struct draft *draft)
{
    for (size_t i = 0; i < draft->touched_count; i++) {
        draft->members[draft->touched[i]].touched = false;
        draft->members[draft->touched[i]].effect = 0;
    }
    draft->touched_count = 0;
}

/* The functions from here to follow_move are most of a change's time. They are inlined so that the
 * usual number of copies can be a constant, which unrolls their loops. */
#define UNROLLED static inline __attribute__((always_inline))

UNROLLED bool among(const uint16_t *members, uint16_t member, uint16_t copies)
{
    bool found = false;
#pragma GCC unroll 3
    for (uint16_t i = 0; i < copies; i++) {
        found |= members[i] == member;
    }
    return found;
}

/* replicas_prepend for a full walk, without branches. True if the walk then equals now. */
UNROLLED bool step_back(uint16_t *walk, uint16_t owner, const uint16_t *now, uint16_t copies)
{
    uint16_t carried = owner;
    bool passed = false;
    bool same = true;
#pragma GCC unroll 3
    for (uint16_t i = 0; i < copies; i++) {
        const uint16_t displaced = walk[i];
        walk[i] = passed ? displaced : carried;
        same &= walk[i] == now[i];
        passed |= displaced == owner;
        carried = displaced;
    }
    return same;
}

/* Notes what giving a segment these replicas would do. False if that breaks the rule. */
UNROLLED bool compare_segment(struct draft *draft, uint32_t segment, const uint16_t *next,
                              uint16_t copies)
{
    const uint16_t *now = draft->replicas[segment].members;
    const uint16_t *before = draft->before[segment].members;
#pragma GCC unroll 3
    for (uint16_t i = 0; i < copies; i++) {
        const uint16_t gainer = next[i];
        const uint16_t loser = now[i];
        if (!among(now, gainer, copies)) {
            if (draft->rule == DRAFT_GROW && !draft->members[gainer].changing &&
                !among(before, gainer, copies)) {
                return false;
            }
            add_effect(draft, gainer, 1);
        }
        if (!among(next, loser, copies)) {
            if (draft->rule == DRAFT_SHRINK && !draft->members[loser].changing &&
                among(before, loser, copies)) {
                return false;
            }
            add_effect(draft, loser, -1);
        }
    }
    return true;
}

/* Walks backwards from the end of a move until a segment comes out as it was: no earlier one can
 * differ then. */
UNROLLED bool walk_back(struct draft *draft, struct draft_move move, bool keep, uint16_t copies)
{
    const uint32_t mask = draft->vnodes - 1;
    const uint32_t end = move.first + move.length;
    uint16_t walk[RING_MAX_REPLICAS];
    memcpy(walk, draft->replicas[end & mask].members, sizeof walk);
    clear_effects(draft);
    for (uint32_t step = 1; step <= draft->vnodes; step++) {
        const uint32_t segment = (end - step) & mask;
        uint16_t *now = draft->replicas[segment].members;
        draft->work++;
        if (step_back(walk, step <= move.length ? move.to : now[0], now, copies)) {
            break;
        }
        if (!compare_segment(draft, segment, walk, copies)) {
            return false;
        }
        for (uint16_t i = 0; keep && i < copies; i++) {
            now[i] = walk[i];
        }
    }
    return true;
}

static bool follow_move(struct draft *draft, struct draft_move move, bool keep)
{
    return draft->copies == 3 ? walk_back(draft, move, keep, 3)
                              : walk_back(draft, move, keep, draft->copies);
}

bool draft_try(struct draft *draft, struct draft_move move)
{
    const uint16_t from = draft_owner(draft, move.first);
    const struct draft_member *giver = &draft->members[from];
    if (from == move.to || draft->members[move.to].leaving ||
        (giver->vnodes == move.length && !giver->leaving)) {
        return false;
    }
    return follow_move(draft, move, false);
}

void draft_apply(struct draft *draft, struct draft_move move)
{
    draft->members[draft_owner(draft, move.first)].vnodes -= move.length;
    draft->members[move.to].vnodes += move.length;
    bool allowed = follow_move(draft, move, true);
    assert(allowed);
    for (size_t i = 0; i < draft->touched_count; i++) {
        struct draft_member *member = &draft->members[draft->touched[i]];
        member->load += member->effect;
    }
}
