/* The checker must accept what a register can do, and refuse what it cannot. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "tests/sim/history.h"
#include "tests/sim/support.h"

#define HISTORY(...)                                                                               \
    (&(struct history){(struct history_op[]){__VA_ARGS__},                                         \
                       COUNT_OF(((struct history_op[]){__VA_ARGS__}))})

static struct history_op op(enum history_kind kind, uint64_t value, uint64_t began, uint64_t ended)
{
    return (struct history_op){.kind = kind,
                               .outcome = HISTORY_DONE,
                               .value = value,
                               .began_us = began,
                               .ended_us = ended};
}

static struct history_op put(uint64_t value, uint64_t began, uint64_t ended)
{
    return op(HISTORY_PUT, value, began, ended);
}

static struct history_op get(uint64_t value, uint64_t began, uint64_t ended)
{
    return op(HISTORY_GET, value, began, ended);
}

static struct history_op del(uint64_t began, uint64_t ended)
{
    return op(HISTORY_DEL, 0, began, ended);
}

static struct history_op uncertain(struct history_op write)
{
    write.outcome = HISTORY_UNCERTAIN;
    return write;
}

static struct history_op failed(struct history_op write)
{
    write.outcome = HISTORY_FAILED;
    return write;
}

static struct history_op piped(struct history_op any)
{
    any.session = 1;
    return any;
}

static struct history_op expiring(struct history_op write, uint64_t may, uint64_t must)
{
    write.may_expire_us = may;
    write.must_expire_us = must;
    return write;
}

static bool good(const struct history *history)
{
    return history_check_linearizable(history).problem == NULL;
}

static void gets_see_the_last_write(void **state)
{
    (void)state;
    assert_true(good(HISTORY(get(0, 1, 2), put(1, 3, 4), get(1, 5, 6), del(7, 8), get(0, 9, 10))));
    assert_false(good(HISTORY(put(1, 1, 2), get(0, 3, 4))));
    assert_false(good(HISTORY(put(1, 1, 2), put(2, 3, 4), get(1, 5, 6))));
    assert_false(good(HISTORY(put(1, 1, 2), del(3, 4), get(1, 5, 6))));
    assert_false(good(HISTORY(get(1, 1, 2), put(1, 3, 4))));
    assert_false(good(HISTORY(put(1, 1, 2), get(7, 3, 4))));
}

static void overlapping_writes_take_one_order(void **state)
{
    (void)state;
    assert_true(good(HISTORY(put(1, 1, 9), put(2, 2, 9), get(2, 3, 4), get(1, 5, 6))));
    assert_false(good(HISTORY(put(1, 1, 2), put(2, 3, 9), get(2, 4, 5), get(1, 6, 7))));
    assert_false(good(HISTORY(put(1, 1, 5), put(2, 2, 5), get(1, 6, 7), get(2, 8, 9))));
}

static void uncertain_writes_happen_once_at_any_later_time(void **state)
{
    (void)state;
    assert_true(good(HISTORY(uncertain(put(1, 1, 2)), put(2, 3, 4), get(2, 5, 6), get(1, 7, 8))));
    assert_true(good(HISTORY(uncertain(put(1, 1, 2)), get(0, 3, 4))));
    assert_false(good(HISTORY(uncertain(put(1, 1, 2)), get(1, 3, 4), get(0, 5, 6))));
    assert_true(good(HISTORY(uncertain(del(1, 2)), put(1, 3, 4), get(0, 5, 6))));
    assert_false(good(HISTORY(put(1, 1, 2), get(0, 3, 4), uncertain(del(5, 6)))));
    assert_false(good(
        HISTORY(uncertain(del(1, 2)), put(1, 3, 4), get(0, 5, 6), put(2, 7, 8), get(0, 9, 10))));
}

static void failed_writes_never_happen(void **state)
{
    (void)state;
    assert_true(good(HISTORY(put(1, 1, 2), failed(put(2, 3, 4)), get(1, 5, 6))));
    assert_false(good(HISTORY(failed(put(1, 1, 4)), get(1, 2, 3))));
    assert_false(good(HISTORY(put(1, 1, 2), failed(del(3, 4)), get(0, 5, 6))));
}

static void sessions_keep_their_order(void **state)
{
    (void)state;
    assert_true(good(HISTORY(put(1, 1, 9), put(2, 1, 9), get(1, 10, 11))));
    assert_false(good(HISTORY(piped(put(1, 1, 9)), piped(put(2, 1, 9)), get(1, 10, 11))));
    assert_false(good(HISTORY(piped(put(1, 1, 9)), piped(get(0, 1, 9)))));
    assert_false(good(HISTORY(piped(get(1, 1, 9)), piped(put(1, 1, 9)))));
    assert_true(good(HISTORY(piped(uncertain(put(1, 1, 2))), piped(put(2, 1, 3)), get(1, 4, 5))));
}

static void expiry_is_on_time_and_final(void **state)
{
    (void)state;
    struct history_op brief = expiring(put(1, 1, 2), 10, 20);
    assert_true(good(HISTORY(brief, get(1, 11, 12), get(0, 13, 14))));
    assert_false(good(HISTORY(brief, get(0, 3, 4))));
    assert_false(good(HISTORY(brief, get(1, 21, 22))));
    assert_false(good(HISTORY(brief, get(0, 11, 12), get(1, 13, 14))));
    assert_false(good(HISTORY(brief, put(2, 3, 4), get(0, 21, 22))));
    assert_true(good(HISTORY(uncertain(brief), put(2, 3, 4), get(0, 21, 22))));
}

static void level_one_may_lag_but_not_for_ever(void **state)
{
    (void)state;
    const struct history *stale = HISTORY(put(1, 1, 2), put(2, 10, 11), get(1, 20, 21));
    assert_null(history_check_eventual(stale, false, 0).problem);
    assert_null(history_check_eventual(stale, true, 9).problem);
    assert_non_null(history_check_eventual(stale, true, 5).problem);
    assert_non_null(history_check_eventual(HISTORY(put(1, 1, 2), get(0, 3, 4)), true, 9).problem);
    assert_non_null(history_check_eventual(HISTORY(get(1, 1, 2)), false, 0).problem);
}

static void presence_needs_an_undisturbed_write(void **state)
{
    (void)state;
    const struct history *history = HISTORY(put(1, 3, 4), put(2, 7, 8), del(10, 11));
    assert_true(history_surely_absent(history, 1, 2));
    assert_false(history_surely_absent(history, 1, 3));
    assert_false(history_surely_present(history, 4, 9));
    assert_true(history_surely_present(history, 5, 9));
    assert_false(history_surely_present(history, 5, 10));
    assert_true(history_surely_absent(history, 12, 99));
    assert_false(history_surely_present(HISTORY(uncertain(del(1, 2)), put(1, 3, 4)), 5, 6));
}

static void a_value_seen_before_and_after_was_there_between(void **state)
{
    (void)state;
    struct history_op threat = uncertain(del(3, 4));
    assert_true(history_surely_present(HISTORY(put(1, 1, 2), threat, get(1, 7, 8)), 5, 6));
    assert_false(history_surely_present(HISTORY(put(1, 1, 2), threat, get(1, 6, 8)), 5, 6));
    assert_false(history_surely_present(HISTORY(uncertain(put(1, 1, 2)), get(1, 7, 8)), 5, 6));
    assert_true(
        history_surely_present(HISTORY(uncertain(put(1, 1, 2)), get(1, 3, 4), get(1, 7, 8)), 5, 6));
}

enum {
    SMALL = 7
};

/* The definition itself, by trying every order. */
static bool by_brute_force(const struct history_op *ops, unsigned left, uint64_t value)
{
    bool finished = true;
    for (unsigned i = 0; i < SMALL; i++) {
        if ((left >> i & 1) == 0) {
            continue;
        }
        finished = finished && ops[i].outcome != HISTORY_DONE;
        bool may_be_next = ops[i].kind != HISTORY_GET || ops[i].value == value;
        for (unsigned j = 0; j < SMALL; j++) {
            if ((left >> j & 1) != 0 && ops[j].outcome == HISTORY_DONE &&
                (ops[j].ended_us < ops[i].began_us || (j < i && ops[j].session & ops[i].session))) {
                may_be_next = false;
            }
        }
        if (may_be_next && by_brute_force(ops, left & ~(1U << i), ops[i].value)) {
            return true;
        }
    }
    return finished;
}

static void the_search_agrees_with_brute_force(void **state)
{
    (void)state;
    uint64_t random = 1;
    unsigned accepted = 0;
    for (unsigned round = 0; round < 20000; round++) {
        struct history_op ops[SMALL];
        uint64_t began = 1;
        uint64_t puts = 0;
        for (size_t i = 0; i < SMALL; i++) {
            began += random_next(&random) % 3;
            enum history_kind kind = (enum history_kind)(random_next(&random) % 5 % 3);
            uint64_t value = kind == HISTORY_GET ? random_next(&random) % (puts + 2) : 0;
            ops[i] = op(kind, kind == HISTORY_PUT ? ++puts : value, began,
                        began + random_next(&random) % 6);
            if (kind != HISTORY_GET && random_next(&random) % 4 == 0) {
                ops[i].outcome = HISTORY_UNCERTAIN;
            } else {
                ops[i].session = random_next(&random) % 3 == 0;
            }
        }
        bool expected = by_brute_force(ops, (1U << SMALL) - 1, 0);
        assert_int_equal(good(&(struct history){ops, SMALL}), expected);
        accepted += expected;
    }
    assert_in_range(accepted, 4000, 16000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(gets_see_the_last_write),
        cmocka_unit_test(overlapping_writes_take_one_order),
        cmocka_unit_test(uncertain_writes_happen_once_at_any_later_time),
        cmocka_unit_test(failed_writes_never_happen),
        cmocka_unit_test(sessions_keep_their_order),
        cmocka_unit_test(expiry_is_on_time_and_final),
        cmocka_unit_test(level_one_may_lag_but_not_for_ever),
        cmocka_unit_test(presence_needs_an_undisturbed_write),
        cmocka_unit_test(a_value_seen_before_and_after_was_there_between),
        cmocka_unit_test(the_search_agrees_with_brute_force),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
