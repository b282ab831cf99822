/* Balanced placement is a hill climb on the members' distances from their fair loads.
 *
 * A run is a stretch of vnodes with one owner. Handing over a whole run shifts about N times its
 * length in copies, all from one node to another: that does the bulk of a change. Splitting a run,
 * or moving its edge, shifts single segments: that does the rest. A join cannot make runs longer
 * without moving data between bystanders, so rings begin with runs to spare.
 *
 * Only +, -, * and / on doubles are used, in a fixed order, so every machine finds the same ring.
 */
#include "ring/balanced.h"

#include <assert.h>
#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "ring/draft.h"

enum {
    NOBODY = UINT16_MAX,
    MAX_CANDIDATES = 24,  /* new owners tried for one vnode, besides its neighbours */
    WORK_PER_VNODE = 200, /* bounds the time of a change, whatever the ring looks like */
    MAX_POLISH_PASSES = 12,
};

/* Closer than this to a fair load is not worth moving data for. */
#define TOLERANCE 0.0005

struct goal {
    double start; /* loads, in segments */
    double fair;
    double slack;
    double weight; /* of the squared distance */
};

struct climb {
    struct draft draft;
    struct goal *goals;
    uint16_t resized; /* or NOBODY */
    uint16_t neediest;
    size_t next_candidate;
    bool sweeping;
    double progress; /* of a sweep round the ring, 0 to 1 */
};

struct choice {
    struct draft_move move;
    double cost; /* only a cheaper move replaces this one */
};

static double excess(const struct goal *goal, double load)
{
    double beyond = fabs(load - goal->fair) - goal->slack;
    return beyond > 0 ? beyond : 0;
}

/* In a sweep, loads should be as far on their way as the sweep is round the ring, which spreads
 * the change evenly and packs it tightly. None may pass its goal, since there is no way back. */
static double sweep_cost(const struct climb *climb, const struct goal *goal, double load,
                         double effect)
{
    if (effect * (load + effect - goal->fair) > 0 && fabs(load + effect - goal->fair) > 0.5) {
        return HUGE_VAL;
    }
    double paced = goal->start + (goal->fair - goal->start) * climb->progress;
    return effect * (2 * (load - paced) + effect) / goal->fair;
}

static double polish_cost(const struct goal *goal, double load, double effect)
{
    double now = excess(goal, load);
    double then = excess(goal, load + effect);
    return goal->weight * (then * then - now * now);
}

static void consider(struct climb *climb, struct draft_move move, struct choice *best)
{
    struct draft *draft = &climb->draft;
    if (!draft_try(draft, move)) {
        return;
    }
    double cost = 0;
    for (size_t i = 0; i < draft->touched_count; i++) {
        const struct draft_member *member = &draft->members[draft->touched[i]];
        const struct goal *goal = &climb->goals[draft->touched[i]];
        if (!member->leaving) {
            cost += climb->sweeping ? sweep_cost(climb, goal, member->load, member->effect)
                                    : polish_cost(goal, member->load, member->effect);
        }
    }
    if (cost < best->cost) {
        *best = (struct choice){move, cost};
    }
}

/* Tries the new owners that the kind of change allows for these vnodes. */
static void consider_owners(struct climb *climb, uint32_t first, uint32_t length,
                            struct choice *best)
{
    struct draft *draft = &climb->draft;
    const uint16_t first_owner = draft_first_owner(draft, first);
    if (draft->rule == DRAFT_GROW) {
        bool taken = draft_owner(draft, first) == climb->resized;
        uint16_t to = taken ? first_owner : climb->resized;
        if (!taken || length == 1 || draft_first_owner(draft, first + length - 1) == to) {
            consider(climb, (struct draft_move){first, length, to}, best);
        }
        return;
    }
    if (draft->rule == DRAFT_SHRINK && !draft->members[first_owner].changing) {
        return;
    }
    consider(climb, (struct draft_move){first, length, climb->neediest}, best);
    size_t count = draft->rule == DRAFT_FREE ? 1 : MAX_CANDIDATES;
    for (size_t i = 0; i < count && i < draft->member_count; i++) {
        uint16_t to = (uint16_t)(climb->next_candidate++ % draft->member_count);
        consider(climb, (struct draft_move){first, length, to}, best);
    }
    consider(climb, (struct draft_move){first, length, draft_owner(draft, first + length)}, best);
    consider(climb, (struct draft_move){first, length, draft_owner(draft, first - 1)}, best);
}

/* Finds the member that is furthest below its fair load. True if all are close enough to theirs. */
static bool survey(struct climb *climb)
{
    bool settled = true;
    double lowest = HUGE_VAL;
    for (size_t i = 0; i < climb->draft.member_count; i++) {
        const struct draft_member *member = &climb->draft.members[i];
        const struct goal *goal = &climb->goals[i];
        if (member->leaving) {
            continue;
        }
        settled = settled && excess(goal, member->load) == 0;
        if (member->load < lowest * goal->fair) {
            lowest = member->load / goal->fair;
            climb->neediest = (uint16_t)i;
        }
    }
    return settled;
}

/* How many vnodes from first on have the same owner as it, both now and before the change. */
static uint32_t run_length(const struct draft *draft, uint32_t first)
{
    uint32_t end = first + 1;
    while (end < draft->vnodes && draft_owner(draft, end) == draft_owner(draft, first) &&
           draft_first_owner(draft, end) == draft_first_owner(draft, first)) {
        end++;
    }
    return end - first;
}

static bool out_of_time(const struct draft *draft)
{
    return draft->work > (uint64_t)WORK_PER_VNODE * draft->vnodes + 100000;
}

static void sweep(struct climb *climb)
{
    struct draft *draft = &climb->draft;
    climb->sweeping = true;
    survey(climb);
    for (uint32_t first = 0, length; first < draft->vnodes && !out_of_time(draft);
         first += length) {
        length = run_length(draft, first);
        climb->progress = (double)(first + length) / draft->vnodes;
        struct choice best = {.cost = 0};
        consider_owners(climb, first, length, &best);
        if (best.move.length > 0) {
            draft_apply(draft, best.move);
            survey(climb);
        }
    }
    climb->sweeping = false;
}

/* Makes every move that helps, and says whether there was one. */
static bool polish(struct climb *climb)
{
    struct draft *draft = &climb->draft;
    /* An odd stride near the golden section visits every vnode, evenly spread at any moment. */
    const uint32_t stride = (uint32_t)(draft->vnodes * 0.6180339887) | 1;
    bool settled = survey(climb);
    bool moved = false;
    for (uint32_t i = 0; i < draft->vnodes && !settled && !out_of_time(draft); i++) {
        uint32_t vnode = (i * stride) & (draft->vnodes - 1);
        struct choice best = {.cost = -1e-15};
        if (draft_owner(draft, vnode - 1) != draft_owner(draft, vnode)) {
            uint32_t length = run_length(draft, vnode);
            if (length > 1) {
                consider_owners(climb, vnode, length, &best);
            }
        }
        consider_owners(climb, vnode, 1, &best);
        if (best.move.length > 0) {
            draft_apply(draft, best.move);
            settled = survey(climb);
            moved = true;
        }
    }
    return moved && !settled;
}

static void polish_fully(struct climb *climb)
{
    for (int pass = 0; pass < MAX_POLISH_PASSES && polish(climb); pass++) {
    }
}

/* A joiner too light to be worth a vnode gets one all the same, where it hurts least. */
static void give_first_vnode(struct climb *climb)
{
    struct choice best = {.cost = HUGE_VAL};
    for (uint32_t vnode = 0; vnode < climb->draft.vnodes; vnode++) {
        consider_owners(climb, vnode, 1, &best);
        if (best.move.length > 0 && out_of_time(&climb->draft)) {
            break;
        }
    }
    assert(best.move.length > 0); /* there are no fewer vnodes than members */
    draft_apply(&climb->draft, best.move);
}

static void resize(struct climb *climb, uint16_t index)
{
    struct draft_member *member = &climb->draft.members[index];
    struct goal *goal = &climb->goals[index];
    climb->resized = index;
    climb->draft.rule = goal->fair > goal->start ? DRAFT_GROW : DRAFT_SHRINK;
    member->changing = true;
    goal->slack = 0.5;
    sweep(climb);

    /* The others come first, while there is still load to move between them and this member. Its
     * own distance then counts for more and more, as that decides how much data moves. */
    static const double urgency[] = {0.001, 0.1, 10};
    double distance = fabs(goal->fair - goal->start) + 1;
    double scale = distance < goal->fair ? distance : goal->fair;
    for (size_t i = 0; i < sizeof urgency / sizeof *urgency; i++) {
        goal->weight = urgency[i] / (scale * scale);
        polish(climb);
    }
    polish_fully(climb);
    if (member->vnodes == 0) {
        give_first_vnode(climb);
    }
}

/* Goes backwards from a vnode that stays, so that the next vnode's owner always stays too. Giving
 * a run to that owner only shortens replica walks by the leaver, and so is always allowed. */
static void evacuate(struct climb *climb)
{
    struct draft *draft = &climb->draft;
    const uint32_t mask = draft->vnodes - 1;
    draft->rule = DRAFT_SHRINK;
    uint32_t anchor = 0;
    while (draft->members[draft_owner(draft, anchor)].leaving) {
        anchor++;
    }
    for (uint32_t step = 1; step < draft->vnodes; step++) {
        const uint32_t last = (anchor - step) & mask;
        const uint16_t owner = draft_owner(draft, last);
        if (!draft->members[owner].leaving) {
            continue;
        }
        uint32_t first = last;
        while (first > 0 && draft_owner(draft, first - 1) == owner) {
            first--;
        }
        struct choice best = {{first, last - first + 1, draft_owner(draft, last + 1)}, HUGE_VAL};
        if (!out_of_time(draft)) {
            survey(climb);
            consider_owners(climb, first, best.move.length, &best);
        }
        draft_apply(draft, best.move);
    }
    polish_fully(climb);
}

static void rebalance(struct climb *climb)
{
    climb->draft.rule = DRAFT_FREE;
    sweep(climb);
    polish_fully(climb);
}

/* The draft numbers members as the old ring does. new_index maps that to the new ring's order. */
static void set_goals(struct climb *climb, const struct ring *ring,
                      const struct balanced_change *change, uint16_t *new_index)
{
    struct draft *draft = &climb->draft;
    uint16_t next = 0;
    for (size_t i = 0; i < draft->member_count; i++) {
        if (change->kind == BALANCED_LEAVE &&
            (next == ring->member_count ||
             ring->members[next].id != change->before->members[i].id)) {
            draft->members[i].leaving = true;
            draft->members[i].changing = true;
            continue;
        }
        double fair = ring->holdings[next].fair_share * draft->copies * draft->vnodes;
        climb->goals[i] = (struct goal){
            .start = draft->members[i].load,
            .fair = fair,
            .slack = fair * TOLERANCE > 0.5 ? fair * TOLERANCE : 0.5,
            .weight = 1 / (fair * fair),
        };
        new_index[i] = next++;
    }
}

static bool climb_to_owners(const struct ring *ring, const struct balanced_change *change,
                            uint16_t *owners)
{
    const size_t old_count = change->before->member_count;
    const size_t count = ring->member_count > old_count ? ring->member_count : old_count;
    struct climb climb = {.goals = calloc(count, sizeof *climb.goals), .resized = NOBODY};
    uint16_t *new_index = calloc(count, sizeof *new_index);
    bool ready = draft_open(&climb.draft, change->before, count) && climb.goals && new_index;
    if (ready) {
        set_goals(&climb, ring, change, new_index);
        if (change->kind == BALANCED_RESIZE) {
            resize(&climb, change->member);
        } else if (change->kind == BALANCED_LEAVE) {
            evacuate(&climb);
        } else if (change->kind == BALANCED_REBALANCE) {
            rebalance(&climb);
        }
        for (uint32_t i = 0; i < climb.draft.vnodes; i++) {
            owners[i] = new_index[draft_owner(&climb.draft, i)];
        }
    }
    draft_close(&climb.draft);
    free(climb.goals);
    free(new_index);
    return ready;
}

/* While every member holds everything, any layout is as good as another today. This one is best
 * for tomorrow: whatever the weights, members take turns, two vnodes at a time. */
static void deal(const struct ring *ring, uint16_t *owners)
{
    const uint32_t run = 2;
    for (uint32_t i = 0; i < ring->config.vnodes; i++) {
        owners[i] = (uint16_t)(i / run % ring->member_count);
    }
}

enum ringkv_status balanced_place(struct ring *ring, const struct balanced_change *change)
{
    uint16_t *owners = calloc(ring->config.vnodes, sizeof *owners);
    if (!owners) {
        return RINGKV_NO_MEMORY;
    }
    enum ringkv_status status = RINGKV_OK;
    if (ring->member_count <= ring->config.replicas) {
        deal(ring, owners);
    } else if (!climb_to_owners(ring, change, owners)) {
        status = RINGKV_NO_MEMORY;
    }
    if (status == RINGKV_OK) {
        status = layout_equal_vnodes(ring, owners);
    }
    free(owners);
    return status;
}

enum ringkv_status balanced_place_joined(struct ring *ring)
{
    struct balanced_change change = {.kind = BALANCED_RESIZE};
    struct ring *smaller = NULL;
    enum ringkv_status status = RINGKV_OK;
    for (size_t count = 1; status == RINGKV_OK && count <= ring->member_count; count++) {
        struct ring *next = ring;
        if (count < ring->member_count) {
            status = layout_begin(&ring->config, ring->members, count, &next);
        }
        if (status == RINGKV_OK) {
            change.before = smaller;
            change.member = (uint16_t)(count - 1);
            status = balanced_place(next, &change);
        }
        ring_free(smaller);
        smaller = next == ring ? NULL : next;
    }
    ring_free(smaller);
    return status;
}
