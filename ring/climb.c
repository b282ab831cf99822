#include "ring/climb.h"

#include <assert.h>
#include <math.h>

enum {
    LONGEST_RUN = 3,     /* a vnode after a longer run counts for too much to be placed well */
    MAX_CANDIDATES = 64, /* new owners tried for a vnode, besides the neediest and its neighbours */
    WORK_PER_VNODE = 90, /* with MIN_WORK, bounds the time of a change whatever the ring is like */
    MIN_WORK = 100000,
    LAST_PASSES = 12,
};

#define MIN_GAIN 1e-15 /* in cost: more than a rounding error */

/* Fractions of a member's fair load. */
#define SLACK 0.002
#define WORTH_AN_EXCHANGE 0.001 /* beyond the slack */
#define SMALL_OVERSHOOT 0.005

/* Which moves a pass over the ring may make. */
struct pass {
    bool paced;       /* loads should be as far on their way as the pass is round the ring */
    bool reshape;     /* may split and merge runs */
    bool overgrow;    /* may make a run longer than LONGEST_RUN */
    double overshoot; /* how far a member may be taken past its fair load, as a fraction of it */
};

/* A member that overshoots can seldom be brought back, and split runs are in limited supply, so
 * passes begin strict and loosen. */
static const struct pass STRICT = {0};
static const struct pass RESHAPING = {.reshape = true};
static const struct pass LENIENT = {.reshape = true, .overshoot = SMALL_OVERSHOOT};
static const struct pass SAME_RUNS = {.overshoot = HUGE_VAL};
static const struct pass ANYTHING = {.reshape = true, .overgrow = true, .overshoot = HUGE_VAL};

struct climb {
    struct draft *draft;
    struct climb_goal *goals;
    struct pass pass;
    double progress; /* of a paced pass, 0 to 1 */
    uint16_t resized;
    uint16_t neediest;
    size_t next_candidate;
};

struct choice {
    struct draft_move move; /* of length 0 while there is none */
    double cost;            /* only a cheaper move replaces it */
};

struct climb_goal climb_goal(double start, double fair)
{
    /* Half a segment is rounding. A few more for heavy members save many splits. */
    double slack = fair * SLACK;
    slack = slack < 0.5 ? 0.5 : slack;
    slack = slack > 2.5 ? 2.5 : slack;
    return (struct climb_goal){start, fair, slack, 1 / (fair * fair)};
}

static bool out_of_time(const struct draft *draft)
{
    return draft->work > (uint64_t)WORK_PER_VNODE * draft->vnodes + MIN_WORK;
}

static double excess(const struct climb_goal *goal, double load)
{
    double beyond = fabs(load - goal->fair) - goal->slack;
    return beyond > 0 ? beyond : 0;
}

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
    double now = excess(goal, load);
    double then = excess(goal, load + effect);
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

static void consider(struct climb *climb, struct draft_move move, struct choice *best)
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

/* Tries the new owners that the draft's rule leaves open to these vnodes. */
static void consider_owners(struct climb *climb, uint32_t first, uint32_t length,
                            struct choice *best)
{
    const struct draft *draft = climb->draft;
    const uint16_t first_owner = draft_first_owner(draft, first);
    if (draft->rule == DRAFT_GROW) {
        bool taken = draft_owner(draft, first) == climb->resized;
        consider(climb, (struct draft_move){first, length, taken ? first_owner : climb->resized},
                 best);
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

/* Finds the member that is furthest below its fair load. True if no load is worth improving. */
static bool survey(struct climb *climb)
{
    bool settled = true;
    double lowest = HUGE_VAL;
    for (size_t i = 0; i < climb->draft->member_count; i++) {
        const struct draft_member *member = &climb->draft->members[i];
        const struct climb_goal *goal = &climb->goals[i];
        if (member->leaving) {
            continue;
        }
        settled = settled && (goal->weight == 0 || excess(goal, member->load) == 0);
        if (member->load < lowest * goal->fair) {
            lowest = member->load / goal->fair;
            climb->neediest = (uint16_t)i;
        }
    }
    return settled;
}

/* Runs are handled in pieces that had one owner before the change too, so that a move can be taken
 * back. */
static bool starts_piece(const struct draft *draft, uint32_t vnode)
{
    return vnode == 0 || draft_owner(draft, vnode - 1) != draft_owner(draft, vnode) ||
           draft_first_owner(draft, vnode - 1) != draft_first_owner(draft, vnode);
}

static uint32_t piece_length(const struct draft *draft, uint32_t first)
{
    uint32_t end = first + 1;
    while (end < draft->vnodes && !starts_piece(draft, end)) {
        end++;
    }
    return end - first;
}

/* A steady pace would lay a repeating pattern, in which some members are always neighbours: when
 * one of them leaves, the other cannot inherit from it. So a growing member passes over pieces at
 * random, as often as its share leaves room for. */
static bool passes_over(const struct climb *climb, uint32_t first)
{
    const struct draft *draft = climb->draft;
    if (draft->rule != DRAFT_GROW) {
        return false;
    }
    const uint8_t dice[] = {(uint8_t)first, (uint8_t)(first >> 8), (uint8_t)draft->member_count};
    const double room = 1 - climb->goals[climb->resized].fair / draft->vnodes;
    return (double)(ring_position(dice, sizeof dice) >> 48) < 0x1p16 * room / 2;
}

/* Does the bulk of a change in one paced pass, which spreads it evenly round the ring and packs a
 * large share more tightly than moves in random order could. */
static void sweep(struct climb *climb)
{
    struct draft *draft = climb->draft;
    survey(climb);
    for (uint32_t first = 0, length; first < draft->vnodes && !out_of_time(draft);
         first += length) {
        length = piece_length(draft, first);
        if (length <= LONGEST_RUN && passes_over(climb, first)) {
            continue;
        }
        bool split = draft->rule != DRAFT_SHRINK && length > CLIMB_RUN;
        climb->pass = (struct pass){.paced = true, .reshape = split};
        climb->progress = (double)(first + length) / draft->vnodes;
        /* An overgrown run is cut back at any chance, ahead of the pace if need be. */
        struct choice best = {.cost = split && length > LONGEST_RUN ? HUGE_VAL : 0};
        uint32_t piece = !split ? length : length < 2 * CLIMB_RUN ? 1 : CLIMB_RUN;
        consider_owners(climb, first, piece, &best);
        if (best.move.length > 0) {
            draft_apply(draft, best.move);
            survey(climb);
        }
    }
}

/* Makes every move that helps. True if another pass of the same kind might help further. */
static bool polish(struct climb *climb, struct pass pass)
{
    struct draft *draft = climb->draft;
    climb->pass = pass;
    /* An odd stride near the golden section visits every vnode, evenly spread at any moment. */
    const uint32_t stride = (uint32_t)(draft->vnodes * 0.6180339887) | 1;
    bool settled = survey(climb);
    bool moved = false;
    for (uint32_t i = 0; i < draft->vnodes && !settled && !out_of_time(draft); i++) {
        uint32_t vnode = (i * stride) & (draft->vnodes - 1);
        struct choice best = {.cost = -MIN_GAIN};
        if (starts_piece(draft, vnode)) {
            uint32_t length = piece_length(draft, vnode);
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

static void polish_to_the_end(struct climb *climb)
{
    for (int i = 0; i < LAST_PASSES && polish(climb, ANYTHING); i++) {
    }
}

/* Gives away a piece that a member has just been handed, and finds it another in its place. Keeps
 * the two moves if together they help. */
static void exchange_piece(struct climb *climb, uint32_t first, uint32_t length)
{
    struct draft *draft = climb->draft;
    const uint16_t member = draft_owner(draft, first);
    struct choice away = {.cost = HUGE_VAL};
    consider_owners(climb, first, length, &away);
    if (away.move.length == 0) {
        return;
    }
    draft_apply(draft, away.move);

    struct choice back = {{first, length, member}, -away.cost - MIN_GAIN};
    for (uint32_t vnode = 0; vnode < draft->vnodes; vnode++) {
        if (draft->members[draft_first_owner(draft, vnode)].changing) {
            consider(climb, (struct draft_move){vnode, 1, member}, &back);
            if (starts_piece(draft, vnode)) {
                consider(climb, (struct draft_move){vnode, piece_length(draft, vnode), member},
                         &back);
            }
        }
    }
    draft->work += draft->vnodes / 16; /* the scan itself */
    draft_apply(draft, back.move);
}

/* When a member shrinks, only its vnodes can move, and a light heir may find none of the right
 * size. The difference between two is finer than either. */
static void exchange_pieces(struct climb *climb)
{
    struct draft *draft = climb->draft;
    climb->pass = ANYTHING;
    for (uint32_t first = 0, length; first < draft->vnodes && !out_of_time(draft);
         first += length) {
        length = piece_length(draft, first);
        const uint16_t owner = draft_owner(draft, first);
        const struct climb_goal *goal = &climb->goals[owner];
        if (owner != draft_first_owner(draft, first) &&
            excess(goal, draft->members[owner].load) > goal->fair * WORTH_AN_EXCHANGE) {
            survey(climb);
            exchange_piece(climb, first, length);
        }
    }
}

/* A joiner too light to be worth a vnode gets one all the same, where it hurts least. */
static void give_first_vnode(struct climb *climb)
{
    climb->pass = ANYTHING;
    struct choice best = {.cost = HUGE_VAL};
    for (uint32_t vnode = 0; vnode < climb->draft->vnodes; vnode++) {
        consider_owners(climb, vnode, 1, &best);
        if (best.move.length > 0 && out_of_time(climb->draft)) {
            break;
        }
    }
    assert(best.move.length > 0); /* there are no fewer vnodes than members */
    draft_apply(climb->draft, best.move);
}

void climb_resize(struct draft *draft, struct climb_goal *goals, uint16_t member)
{
    struct climb climb = {.draft = draft, .goals = goals, .resized = member};
    struct climb_goal *goal = &goals[member];
    draft->rule = goal->fair > goal->start ? DRAFT_GROW : DRAFT_SHRINK;
    draft->members[member].changing = true;
    goal->slack = 0.5;
    sweep(&climb);

    /* The others come first, while there is still load to move between them and this member. Its
     * own distance then counts for more and more, as that decides how much data moves. */
    double distance = fabs(goal->fair - goal->start) + 1;
    double scale = distance < goal->fair ? distance : goal->fair;
    goal->weight = 0;
    polish(&climb, STRICT);
    polish(&climb, RESHAPING);
    polish(&climb, LENIENT);
    goal->weight = 0.01 / (scale * scale);
    polish(&climb, LENIENT);
    goal->weight = 3 / (scale * scale);
    polish(&climb, LENIENT);
    polish_to_the_end(&climb);
    if (draft->rule == DRAFT_SHRINK) {
        exchange_pieces(&climb);
        polish_to_the_end(&climb);
    }
    if (draft->members[member].vnodes == 0) {
        give_first_vnode(&climb);
    }
}

/* The heir of a leaver's run. The next vnode's owner is always allowed: that only takes the leaver
 * out of replica walks. It merges two runs, though, which is wanted only where both are short. */
static struct draft_move choose_heir(struct climb *climb, uint32_t first, uint32_t length)
{
    const struct draft *draft = climb->draft;
    const uint32_t next = first + length;
    struct choice best = {{first, length, draft_owner(draft, next)}, HUGE_VAL};
    if (out_of_time(draft)) {
        return best.move;
    }
    if (length < CLIMB_RUN && draft_owner(draft, next + 1) != best.move.to) {
        climb->pass = RESHAPING;
        consider(climb, best.move, &best);
    }
    if (best.cost == HUGE_VAL) {
        climb->pass = SAME_RUNS;
        survey(climb);
        consider_owners(climb, first, length, &best);
    }
    return best.move;
}

void climb_evacuate(struct draft *draft, struct climb_goal *goals)
{
    struct climb climb = {.draft = draft, .goals = goals};
    draft->rule = DRAFT_SHRINK;
    /* Going backwards from a vnode that stays, the next vnode's owner always stays too. */
    uint32_t anchor = 0;
    while (draft->members[draft_owner(draft, anchor)].leaving) {
        anchor++;
    }
    for (uint32_t step = 1; step < draft->vnodes; step++) {
        const uint32_t last = (anchor - step) & (draft->vnodes - 1);
        const uint16_t owner = draft_owner(draft, last);
        if (draft->members[owner].leaving) {
            uint32_t first = last;
            while (first > 0 && draft_owner(draft, first - 1) == owner) {
                first--;
            }
            draft_apply(draft, choose_heir(&climb, first, last - first + 1));
        }
    }
    polish(&climb, SAME_RUNS);
    for (int round = 0; round < 2; round++) {
        exchange_pieces(&climb);
        polish_to_the_end(&climb);
    }
}

void climb_rebalance(struct draft *draft, struct climb_goal *goals)
{
    struct climb climb = {.draft = draft, .goals = goals};
    draft->rule = DRAFT_FREE;
    if (!survey(&climb)) {
        sweep(&climb);
        polish(&climb, STRICT);
        polish(&climb, RESHAPING);
        polish_to_the_end(&climb);
    }
}
