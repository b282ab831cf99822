#include "ring/search.h"

#include <math.h>

enum {
    MAX_CANDIDATES = 64, /* new owners tried for a vnode, besides the neediest and its neighbours */
    WORK_PER_VNODE = 90, /* with MIN_WORK, bounds the time of a change whatever the ring is like */
    MIN_WORK = 100000,
};

bool search_out_of_time(const struct draft *draft)
{
    return draft->work > (uint64_t)WORK_PER_VNODE * draft->vnodes + MIN_WORK;
}

double search_excess(const struct climb_goal *goal, double load)
{
    double beyond = fabs(load - goal->fair) - goal->slack;
    return beyond > 0 ? beyond : 0;
}

/* The change in a member's weighted, squared distance from its goal. HUGE_VAL forbids the move. */
static double member_cost(const struct climb *climb, const struct climb_goal *goal, double load,
                          double effect)
{
    double distance = load + effect - goal->fair;
    if (goal->weight > 0 && effect * distance > 0 && fabs(distance) > 0.5 &&
        fabs(distance) > goal->fair * climb->pass.overshoot) {
        return HUGE_VAL;
    }
    if (climb->pass.paced) {
        double due = goal->start + (goal->fair - goal->start) * climb->progress;
        return effect * (2 * (load - due) + effect) / goal->fair;
    }
    double now = search_excess(goal, load);
    double then = search_excess(goal, load + effect);
    return goal->weight * (then * then - now * now);
}

/* Whether a move would change the number of runs. */
static bool reshapes(const struct draft *draft, struct draft_move move)
{
    const uint16_t from = draft_owner(draft, move.first);
    const uint16_t left = draft_owner(draft, move.first - 1);
    const uint16_t right = draft_owner(draft, move.first + move.length);
    return (left == from) + (right == from) != (left == move.to) + (right == move.to);
}

static bool overgrows(const struct draft *draft, struct draft_move move)
{
    uint32_t left = 0;
    uint32_t right = 0;
    while (left < LONGEST_RUN && draft_owner(draft, move.first - 1 - left) == move.to) {
        left++;
    }
    while (right < LONGEST_RUN && draft_owner(draft, move.first + move.length + right) == move.to) {
        right++;
    }
    return left + right > 0 && left + move.length + right > LONGEST_RUN;
}

static bool suits_pass(const struct climb *climb, struct draft_move move)
{
    return (climb->pass.reshape || !reshapes(climb->draft, move)) &&
           (climb->pass.overgrow || !overgrows(climb->draft, move));
}

void search_move(struct climb *climb, struct draft_move move, struct choice *best)
{
    struct draft *draft = climb->draft;
    if (!suits_pass(climb, move) || !draft_try(draft, move)) {
        return;
    }
    double cost = 0;
    for (size_t i = 0; i < draft->touched_count; i++) {
        const uint16_t index = draft->touched[i];
        const struct draft_member *member = &draft->members[index];
        if (!member->leaving) {
            cost += member_cost(climb, &climb->goals[index], member->load, member->effect);
        }
    }
    if (cost < best->cost) {
        *best = (struct choice){move, cost};
    }
}

void search_owners(struct climb *climb, uint32_t first, uint32_t length, struct choice *best)
{
    const struct draft *draft = climb->draft;
    const uint16_t first_owner = draft_first_owner(draft, first);
    if (draft->rule == DRAFT_GROW) {
        bool taken = draft_owner(draft, first) == climb->resized;
        search_move(climb, (struct draft_move){first, length, taken ? first_owner : climb->resized},
                    best);
        return;
    }
    if (draft_is_pinned(draft, first)) {
        return;
    }
    search_move(climb, (struct draft_move){first, length, climb->neediest}, best);
    size_t count = draft->rule == DRAFT_FREE ? 1 : MAX_CANDIDATES;
    for (size_t i = 0; i < count && i < draft->member_count; i++) {
        const uint16_t to = climb->next_candidate++;
        if (climb->next_candidate == draft->member_count) {
            climb->next_candidate = 0;
        }
        if (to != climb->neediest) {
            search_move(climb, (struct draft_move){first, length, to}, best);
        }
    }
    if (count >= draft->member_count) {
        return;
    }
    search_move(climb, (struct draft_move){first, length, draft_owner(draft, first + length)},
                best);
    search_move(climb, (struct draft_move){first, length, draft_owner(draft, first - 1)}, best);
}

bool search_survey(struct climb *climb)
{
    bool settled = true;
    double lowest = HUGE_VAL;
    for (size_t i = 0; i < climb->draft->member_count; i++) {
        const struct draft_member *member = &climb->draft->members[i];
        const struct climb_goal *goal = &climb->goals[i];
        if (member->leaving) {
            continue;
        }
        settled = settled && (goal->weight == 0 || search_excess(goal, member->load) == 0);
        if (member->load < lowest * goal->fair) {
            lowest = member->load / goal->fair;
            climb->neediest = (uint16_t)i;
        }
    }
    return settled;
}

bool search_starts_piece(const struct draft *draft, uint32_t vnode)
{
    return vnode == 0 || draft_owner(draft, vnode - 1) != draft_owner(draft, vnode) ||
           draft_first_owner(draft, vnode - 1) != draft_first_owner(draft, vnode);
}

uint32_t search_piece_length(const struct draft *draft, uint32_t first)
{
    uint32_t end = first + 1;
    while (end < draft->vnodes && !search_starts_piece(draft, end)) {
        end++;
    }
    return end - first;
}

void search_vnode(struct climb *climb, uint32_t vnode, struct choice *best)
{
    const uint32_t length =
        search_starts_piece(climb->draft, vnode) ? search_piece_length(climb->draft, vnode) : 1;
    if (length > 1) {
        search_owners(climb, vnode, length, best);
    }
    search_owners(climb, vnode, 1, best);
}
