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
    free(draft->touched);
}

static void add_effect(struct draft *draft, uint16_t index, int32_t effect)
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

/* Notes what giving a segment these replicas would do. False if that breaks the rule. */
static bool compare_segment(struct draft *draft, uint32_t segment, const struct ring_replicas *next)
{
    const struct ring_replicas *now = &draft->replicas[segment];
    const struct ring_replicas *before = &draft->before[segment];
    for (uint16_t i = 0; i < draft->copies; i++) {
        uint16_t gainer = next->members[i];
        uint16_t loser = now->members[i];
        if (gainer == loser) {
            continue;
        }
        if (!replicas_contain(now, gainer)) {
            if (draft->rule == DRAFT_GROW && !draft->members[gainer].changing &&
                !replicas_contain(before, gainer)) {
                return false;
            }
            add_effect(draft, gainer, 1);
        }
        if (!replicas_contain(next, loser)) {
            if (draft->rule == DRAFT_SHRINK && !draft->members[loser].changing &&
                replicas_contain(before, loser)) {
                return false;
            }
            add_effect(draft, loser, -1);
        }
    }
    return true;
}

/* Walks backwards from the end of a move until a segment comes out as it was: no earlier one can
 * differ then. */
static bool follow_move(struct draft *draft, struct draft_move move, bool keep)
{
    const uint32_t mask = draft->vnodes - 1;
    const uint32_t end = move.first + move.length;
    struct ring_replicas walk = draft->replicas[end & mask];
    clear_effects(draft);
    for (uint32_t step = 1; step <= draft->vnodes; step++) {
        uint32_t segment = (end - step) & mask;
        replicas_prepend(&walk, step <= move.length ? move.to : draft_owner(draft, segment),
                         draft->copies);
        draft->work++;
        if (memcmp(&walk, &draft->replicas[segment], sizeof walk) == 0) {
            break;
        }
        if (!compare_segment(draft, segment, &walk)) {
            return false;
        }
        if (keep) {
            draft->replicas[segment] = walk;
        }
    }
    return true;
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
