#include "ring/trim.h"

#include <math.h>

#include "ring/search.h"

enum {
    MOST_MEMBERS = 100, /* among more, a leaver has too few runs to go round */
    MOST_RELEASES = 3,  /* for one heir */
    MOST_TRIMS = 8,     /* for one heir */
    MOST_STEPS = 8,     /* of N segments: a member further off has another cause than rounding */
};

/* Fractions of a member's fair load. A finer ring costs memory and time for good, so it waits until
 * a share is about to be 1% off. */
#define WORTH_A_TRIM 0.005
#define WORTH_REFINING 0.0095

/* The moves that take back releases and the trims after them, last first. */
struct undo {
    struct draft_move moves[MOST_RELEASES + MOST_TRIMS * RING_MAX_REPLICAS];
    size_t count;
};

static double shortfall(const struct climb *climb, size_t member)
{
    return climb->goals[member].fair - climb->draft->members[member].load;
}

static bool is_heir_off_by(const struct climb *climb, size_t member, double fraction)
{
    const double distance = fabs(shortfall(climb, member));
    return !climb->draft->members[member].changing &&
           distance > fraction * climb->goals[member].fair &&
           distance <= MOST_STEPS * climb->draft->copies;
}

/* Whether the piece's owner holds it only since this change, and so is free to pass it on. */
static bool is_inherited(const struct draft *draft, uint32_t first)
{
    return !replicas_contain(&draft->before[first], draft_owner(draft, first));
}

/* Whether a trim would take the piece's owner out of the replicas. It would not if the owner comes
 * again soon after, as in H H H H C H D: there L would displace D, which is no part of the change.
 */
static bool can_hide_owner(const struct draft *draft, uint32_t first, uint32_t length)
{
    struct ring_replicas followers = draft->replicas[(first + length) & (draft->vnodes - 1)];
    followers.count--; /* the last makes room for L */
    return !replicas_contain(&followers, draft_owner(draft, first));
}

/* The trim that best brings an heir what it lacks: the last vnodes of an inherited piece. */
static struct draft_move find_trim(const struct climb *climb, uint16_t heir)
{
    const struct draft *draft = climb->draft;
    const double fair = climb->goals[heir].fair;
    const double wanted = shortfall(climb, heir);
    const uint32_t ideal = wanted > draft->copies ? (uint32_t)(wanted + 0.5) : draft->copies;
    struct choice best = {.cost = 0};
    for (uint32_t first = 0, length; first < draft->vnodes; first += length) {
        length = search_piece_length(draft, first);
        if (length <= draft->copies || !is_inherited(draft, first) ||
            replicas_contain(&draft->replicas[first], heir) ||
            !can_hide_owner(draft, first, length)) {
            continue;
        }
        const uint16_t giver = draft_owner(draft, first);
        const double giver_fair = climb->goals[giver].fair;
        const uint32_t size = ideal < length ? ideal : length - 1;
        /* What the two squared distances from fair would gain, each relative to its share. */
        const double cost = (size - 2 * wanted) * size / (fair * fair) +
                            (size + 2 * shortfall(climb, giver)) * size / (giver_fair * giver_fair);
        if (cost < best.cost) {
            best = (struct choice){{first + length - size, size, heir}, cost};
        }
    }
    return best.move;
}

/* A trim for the heir that is furthest short, of those whom one would bring closer. */
static struct draft_move find_neediest_trim(const struct climb *climb)
{
    const struct draft *draft = climb->draft;
    int neediest = -1;
    double furthest = WORTH_A_TRIM;
    for (size_t i = 0; i < draft->member_count; i++) {
        const double wanted = shortfall(climb, i);
        if (!draft->members[i].changing && wanted > draft->copies / 2.0 &&
            wanted > furthest * climb->goals[i].fair) {
            furthest = wanted / climb->goals[i].fair;
            neediest = (int)i;
        }
    }
    return neediest < 0 ? (struct draft_move){0} : find_trim(climb, (uint16_t)neediest);
}

static void apply(struct draft *draft, struct draft_move move, struct undo *undo)
{
    undo->moves[undo->count++] =
        (struct draft_move){move.first, move.length, draft_owner(draft, move.first)};
    draft_apply(draft, move);
}

/* Gives the vnodes to the heir, then the first N - 1 of them to the other replicas. */
static void apply_trim(struct draft *draft, struct draft_move trim, struct undo *undo)
{
    const struct ring_replicas walk = draft->replicas[trim.first];
    apply(draft, trim, undo);
    for (uint16_t i = 1; i < draft->copies; i++) {
        apply(draft, (struct draft_move){trim.first + i - 1, 1, walk.members[i]}, undo);
    }
}

/* Of the moves that take load from an heir, the one that suits the others best. The piece need not
 * be the heir's own: merging two runs brings the members after them into more replicas. */
static struct draft_move find_release(struct climb *climb, uint16_t heir)
{
    const struct draft *draft = climb->draft;
    const double weight = climb->goals[heir].weight;
    climb->goals[heir].weight = 0;
    struct choice best = {.cost = HUGE_VAL};
    for (uint32_t first = 0, length; first < draft->vnodes; first += length) {
        length = search_piece_length(draft, first);
        if (draft_is_pinned(draft, first) || !replicas_contain(&draft->replicas[first], heir) ||
            draft->members[draft_owner(draft, first)].changing) {
            continue;
        }
        for (size_t to = 0; to < draft->member_count; to++) {
            struct choice choice = {.cost = best.cost};
            if (!draft->members[to].changing) {
                search_move(climb, (struct draft_move){first, length, (uint16_t)to}, &choice);
            }
            if (choice.move.length > 0 && draft->members[heir].effect < 0) {
                best = choice;
            }
        }
    }
    climb->goals[heir].weight = weight;
    return best.move;
}

static double total_cost(const struct climb *climb)
{
    double cost = 0;
    for (size_t i = 0; i < climb->draft->member_count; i++) {
        if (!climb->draft->members[i].leaving) {
            cost += climb->goals[i].weight * shortfall(climb, i) * shortfall(climb, i);
        }
    }
    return cost;
}

/* An heir with too much first gives up a piece. Then it has too little, as may its neighbours. */
static void settle(struct climb *climb, uint16_t heir)
{
    struct draft *draft = climb->draft;
    const double cost = total_cost(climb);
    struct undo undo = {0};
    for (int i = 0; i < MOST_RELEASES && shortfall(climb, heir) < -0.5; i++) {
        const struct draft_move release = find_release(climb, heir);
        if (release.length == 0) {
            break;
        }
        apply(draft, release, &undo);
    }
    draft->rule = DRAFT_FREE; /* a trim's moves keep the rule together, but not one by one */
    for (int i = 0; i < MOST_TRIMS; i++) {
        const struct draft_move trim = find_neediest_trim(climb);
        if (trim.length == 0) {
            break;
        }
        apply_trim(draft, trim, &undo);
    }
    if (total_cost(climb) >= cost) {
        while (undo.count > 0) {
            draft_apply(draft, undo.moves[--undo.count]);
        }
    }
    draft->rule = DRAFT_SHRINK;
}

/* Whether even a trim is a large part of a member's share, and in the finest ring would not be. */
static bool is_coarse(const struct draft *draft, const struct climb_goal *goal)
{
    const double allowed = WORTH_REFINING * goal->fair;
    const double finest_step = (double)draft->copies * draft->vnodes / RING_MAX_BALANCED_VNODES;
    return allowed < draft->copies * CLIMB_RUN && allowed > finest_step / 2;
}

/* A ring that was made with fewer vnodes than the default was meant to be small. */
static bool needs_refining(const struct climb *climb)
{
    const struct draft *draft = climb->draft;
    if (draft->vnodes < RING_BALANCED_VNODES || draft->vnodes == RING_MAX_BALANCED_VNODES) {
        return false;
    }
    for (size_t i = 0; i < draft->member_count; i++) {
        if (is_heir_off_by(climb, i, WORTH_REFINING) && is_coarse(draft, &climb->goals[i])) {
            return true;
        }
    }
    return false;
}

bool trim_heirs(struct draft *draft, struct climb_goal *goals)
{
    if (draft->rule != DRAFT_SHRINK || draft->member_count > MOST_MEMBERS) {
        return true;
    }
    struct climb climb = {.draft = draft, .goals = goals};
    climb.pass = (struct pass){.reshape = true, .overgrow = true, .overshoot = HUGE_VAL};
    for (;;) {
        for (size_t i = 0; i < draft->member_count; i++) {
            if (is_heir_off_by(&climb, i, WORTH_A_TRIM)) {
                settle(&climb, (uint16_t)i);
            }
        }
        if (!needs_refining(&climb)) {
            return true;
        }
        if (!draft_refine(draft)) {
            return false;
        }
        for (size_t i = 0; i < draft->member_count; i++) {
            goals[i].start *= 2;
            goals[i].fair *= 2;
            goals[i].weight /= 4;
        }
    }
}
