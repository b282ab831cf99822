#include "ring/climb.h"

#include <assert.h>
#include <math.h>

#include "ring/search.h"

enum {
    LAST_PASSES = 12,
    MANY_MEMBERS = 100,
    MAX_MISSES = 12, /* members in which take_from_the_fullest may find nothing */
};

#define MIN_GAIN 1e-15 /* in cost: more than a rounding error */

#define NEAR_CAP 0.75 /* of all segments */

/* Fractions of a member's fair load. */
#define SLACK 0.002
#define WORTH_AN_EXCHANGE 0.001 /* beyond the slack */
#define SMALL_OVERSHOOT 0.005

/* A member that overshoots can seldom be brought back, and split runs are in limited supply, so
 * passes begin strict and loosen. */
static const struct pass STRICT = {0};
static const struct pass RESHAPING = {.reshape = true};
static const struct pass LENIENT = {.reshape = true, .overshoot = SMALL_OVERSHOOT};
static const struct pass SAME_RUNS = {.overshoot = HUGE_VAL};
static const struct pass ANYTHING = {.reshape = true, .overgrow = true, .overshoot = HUGE_VAL};

struct climb_goal climb_goal(double start, double fair)
{
    /* Half a segment is rounding. A few more for heavy members save many splits. */
    double slack = fair * SLACK;
    slack = slack < 0.5 ? 0.5 : slack;
    slack = slack > 2.5 ? 2.5 : slack;
    return (struct climb_goal){start, fair, slack, 1 / (fair * fair)};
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
    search_survey(climb);
    for (uint32_t first = 0, length; first < draft->vnodes && !search_out_of_time(draft);
         first += length) {
        length = search_piece_length(draft, first);
        if (length <= LONGEST_RUN && passes_over(climb, first)) {
            continue;
        }
        bool split = draft->rule != DRAFT_SHRINK && length > CLIMB_RUN;
        climb->pass = (struct pass){.paced = true, .reshape = split};
        climb->progress = (double)(first + length) / draft->vnodes;
        /* An overgrown run is cut back at any chance, ahead of the pace if need be. */
        struct choice best = {.cost = split && length > LONGEST_RUN ? HUGE_VAL : 0};
        uint32_t piece = !split ? length : length < 2 * CLIMB_RUN ? 1 : CLIMB_RUN;
        search_owners(climb, first, piece, &best);
        if (best.move.length > 0) {
            draft_apply(draft, best.move);
            search_survey(climb);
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
    bool settled = search_survey(climb);
    bool moved = false;
    for (uint32_t i = 0; i < draft->vnodes && !settled && !search_out_of_time(draft); i++) {
        uint32_t vnode = (i * stride) & (draft->vnodes - 1);
        if (draft_is_pinned(draft, vnode)) {
            continue;
        }
        struct choice best = {.cost = -MIN_GAIN};
        search_vnode(climb, vnode, &best);
        if (best.move.length > 0) {
            draft_apply(draft, best.move);
            settled = search_survey(climb);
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
    search_owners(climb, first, length, &away);
    if (away.move.length == 0) {
        return;
    }
    draft_apply(draft, away.move);

    struct choice back = {{first, length, member}, -away.cost - MIN_GAIN};
    for (uint32_t vnode = 0; vnode < draft->vnodes; vnode++) {
        if (!draft_is_pinned(draft, vnode)) {
            search_move(climb, (struct draft_move){vnode, 1, member}, &back);
            if (search_starts_piece(draft, vnode)) {
                search_move(climb,
                            (struct draft_move){vnode, search_piece_length(draft, vnode), member},
                            &back);
            }
        }
    }
    draft->work += draft->vnodes / 16; /* the scan itself */
    draft_apply(draft, back.move);
}

/* When a member shrinks, only its vnodes can move, and a light heir may find none of the right
 * size. The difference between two is finer than either. A member that is more than a piece
 * from fair has another trouble, which no exchange mends. */
static void exchange_pieces(struct climb *climb)
{
    struct draft *draft = climb->draft;
    climb->pass = ANYTHING;
    for (uint32_t first = 0, length; first < draft->vnodes && !search_out_of_time(draft);
         first += length) {
        length = search_piece_length(draft, first);
        const uint16_t owner = draft_owner(draft, first);
        const struct climb_goal *goal = &climb->goals[owner];
        const double excess = search_excess(goal, draft->members[owner].load);
        if (owner != draft_first_owner(draft, first) && excess > goal->fair * WORTH_AN_EXCHANGE &&
            excess < draft->copies * LONGEST_RUN) {
            search_survey(climb);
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
        search_owners(climb, vnode, 1, &best);
        if (best.move.length > 0 && search_out_of_time(climb->draft)) {
            break;
        }
    }
    assert(best.move.length > 0); /* there are no fewer vnodes than members */
    draft_apply(climb->draft, best.move);
}

static uint16_t fullest_untried(const struct climb *climb, const bool *tried)
{
    uint16_t fullest = climb->resized;
    double highest = 0;
    for (size_t i = 0; i < climb->draft->member_count; i++) {
        const double load = climb->draft->members[i].load;
        if (!tried[i] && load > highest * climb->goals[i].fair) {
            highest = load / climb->goals[i].fair;
            fullest = (uint16_t)i;
        }
    }
    return fullest;
}

/* Among hundreds of members, most owe a growing one less than any move would take. It is then
 * better, and far quicker, to take from the fullest in turn and leave the rest for another day. */
static void take_from_the_fullest(struct climb *climb)
{
    struct draft *draft = climb->draft;
    struct climb_goal *goal = &climb->goals[climb->resized];
    bool tried[RING_MAX_MEMBERS] = {false};
    const double weight = goal->weight;
    climb->pass = ANYTHING;
    for (int misses = 0; misses < MAX_MISSES && !search_out_of_time(draft);) {
        const double wanted = goal->fair - draft->members[climb->resized].load;
        if (wanted <= goal->slack) {
            break;
        }
        /* Until it is nearly there, it takes whatever suits the giver best. */
        const bool nearly = wanted < draft->copies * CLIMB_RUN;
        goal->weight = nearly ? weight : 0;
        const uint16_t victim = fullest_untried(climb, tried);
        struct choice best = {.cost = nearly ? 0 : HUGE_VAL};
        for (uint32_t vnode = 0; vnode < draft->vnodes; vnode++) {
            if (draft_owner(draft, vnode) == victim && victim != climb->resized) {
                search_vnode(climb, vnode, &best);
            }
        }
        draft->work += draft->vnodes / 16; /* the scan itself */
        if (best.move.length > 0) {
            draft_apply(draft, best.move);
        } else {
            tried[victim] = true;
            misses++;
        }
    }
}

static void resize_by_passes(struct climb *climb)
{
    struct climb_goal *goal = &climb->goals[climb->resized];
    sweep(climb);

    /* The others come first, while there is still load to move between them and this member. Its
     * own distance then counts for more and more, as that decides how much data moves. */
    double distance = fabs(goal->fair - goal->start) + 1;
    double scale = distance < goal->fair ? distance : goal->fair;
    goal->weight = 0;
    polish(climb, STRICT);
    polish(climb, RESHAPING);
    polish(climb, LENIENT);
    goal->weight = 0.01 / (scale * scale);
    polish(climb, LENIENT);
    goal->weight = 3 / (scale * scale);
    polish(climb, LENIENT);
    polish_to_the_end(climb);
    if (climb->draft->rule == DRAFT_SHRINK) {
        exchange_pieces(climb);
        polish_to_the_end(climb);
    }
}

void climb_resize(struct draft *draft, struct climb_goal *goals, uint16_t member)
{
    struct climb climb = {.draft = draft, .goals = goals, .resized = member};
    struct climb_goal *goal = &goals[member];
    draft->rule = goal->fair > goal->start ? DRAFT_GROW : DRAFT_SHRINK;
    draft->members[member].changing = true;
    goal->slack = 0.5;
    if (draft->rule == DRAFT_GROW && draft->member_count > MANY_MEMBERS &&
        goal->fair - goal->start < 2.0 * (double)draft->member_count) {
        take_from_the_fullest(&climb);
    } else {
        resize_by_passes(&climb);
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
    if (search_out_of_time(draft)) {
        return best.move;
    }
    if (length < CLIMB_RUN && draft_owner(draft, next + 1) != best.move.to) {
        climb->pass = RESHAPING;
        search_move(climb, best.move, &best);
    }
    if (best.cost == HUGE_VAL) {
        climb->pass = SAME_RUNS;
        search_survey(climb);
        search_owners(climb, first, length, &best);
    }
    return best.move;
}

/* A member near the cap can inherit only where the leaver was, and the others must hold what it
 * cannot. With these weights each is then over by the same fraction; with the usual ones, which
 * guard light members against rounding, the heaviest would take the most by far. */
static void share_any_surplus_evenly(const struct draft *draft, struct climb_goal *goals)
{
    bool near_cap = false;
    for (size_t i = 0; i < draft->member_count; i++) {
        near_cap |= goals[i].fair > NEAR_CAP * draft->vnodes;
    }
    for (size_t i = 0; near_cap && i < draft->member_count; i++) {
        goals[i].weight *= goals[i].fair / draft->vnodes;
    }
}

void climb_evacuate(struct draft *draft, struct climb_goal *goals)
{
    struct climb climb = {.draft = draft, .goals = goals};
    draft->rule = DRAFT_SHRINK;
    share_any_surplus_evenly(draft, goals);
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
    if (!search_survey(&climb)) {
        sweep(&climb);
        polish(&climb, STRICT);
        polish(&climb, RESHAPING);
        polish_to_the_end(&climb);
    }
}
