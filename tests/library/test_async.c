/* Callbacks: exactly once, in order for each key, on either kind of loop. */
#include <stdlib.h>
#include <uv.h>

#include "ring/ring.h"
#include "tests/library/fixture.h"

static void open_on(struct fixture *f, uv_loop_t *loop)
{
    assert_int_equal(uv_loop_init(loop), 0);
    assert_int_equal(fixture_open(f, NULL, (struct ringkv_options){.loop = loop}), RINGKV_OK);
}

/* uv_loop_close fails if the library has left anything on the loop. */
static void run_to_the_end(struct fixture *f, uv_loop_t *loop)
{
    f->kv = NULL;
    assert_int_equal(uv_run(loop, UV_RUN_DEFAULT), 0);
    assert_int_equal(uv_loop_close(loop), 0);
}

static void close_after_page(void *context, const struct ringkv_page *page)
{
    assert_int_equal(page->count, 1);
    assert_memory_equal(page->keys[0].data, "key", 3);
    ringkv_close(context);
    assert_int_equal(ringkv_get_async(context, "k", 1, NULL, fixture_note, NULL), RINGKV_CLOSED);
}

static void scan_after_get(void *context, const struct ringkv_result *result)
{
    assert_int_equal(result->value_size, 5);
    assert_memory_equal(result->value, "value", 5);
    assert_int_equal(ringkv_scan_page_async(context, 0, "k", 1, 0, NULL, close_after_page, context),
                     RINGKV_OK);
}

static void callbacks_chain_and_close_on_the_callers_loop(void **state)
{
    struct fixture *f = *state;
    uv_loop_t loop;
    open_on(f, &loop);
    char value[] = "value";
    struct noted put = {0};
    assert_int_equal(ringkv_put_async(f->kv, "key", 3, value, 5, NULL, fixture_note, &put), 0);
    value[0] = '!';
    assert_int_equal(ringkv_get_async(f->kv, "key", 3, NULL, scan_after_get, f->kv), RINGKV_OK);
    assert_int_equal(put.calls, 0);
    assert_int_equal(fixture_put(f, "k", "v"), RINGKV_INVALID);
    assert_contains(ringkv_error(f->kv), "cannot block");
    run_to_the_end(f, &loop);
    assert_true(put.calls == 1 && put.status == RINGKV_OK);
}

static void closing_tells_sent_writes_from_unsent_ones(void **state)
{
    struct fixture *f = *state;
    uv_loop_t loop;
    open_on(f, &loop);
    struct noted sent = {0}, behind = {0}, read = {0}, fresh = {0};
    mock_script(f->mock, MOCK_IGNORE, 100);
    ringkv_put_async(f->kv, "a", 1, "1", 1, NULL, fixture_note, &sent);
    ringkv_del_async(f->kv, "a", 1, NULL, fixture_note, &behind);
    ringkv_get_async(f->kv, "b", 1, NULL, fixture_note, &read);
    while (mock_log_size(f->mock) < 2) {
        uv_run(&loop, UV_RUN_ONCE);
    }
    ringkv_del_async(f->kv, "c", 1, NULL, fixture_note, &fresh);
    ringkv_close(f->kv);
    run_to_the_end(f, &loop);
    assert_true(sent.calls == 1 && sent.status == RINGKV_UNCERTAIN);
    assert_true(behind.calls == 1 && behind.status == RINGKV_CLOSED);
    assert_true(read.calls == 1 && read.status == RINGKV_CLOSED);
    assert_true(fresh.calls == 1 && fresh.status == RINGKV_CLOSED);
}

static void a_handle_can_close_at_any_stage_of_connecting(void **state)
{
    struct fixture *f = *state;
    for (int turns = 0; turns < 8; turns++) {
        uv_loop_t loop;
        open_on(f, &loop);
        for (int i = 0; i < turns; i++) {
            uv_run(&loop, UV_RUN_NOWAIT);
        }
        ringkv_close(f->kv);
        run_to_the_end(f, &loop);
    }
}

static void try_to_block(void *context, const struct ringkv_result *result)
{
    (void)result;
    assert_int_equal(ringkv_get(context, "k", 1, NULL, NULL), RINGKV_INVALID);
    assert_int_equal(ringkv_wait(context, 0), RINGKV_INVALID);
}

static void requests_in_flight_are_bounded(void **state)
{
    struct fixture *f = *state;
    struct noted noted = {0};
    assert_int_equal(fixture_open(f, NULL, (struct ringkv_options){.max_in_flight = 2}), RINGKV_OK);
    assert_int_equal(ringkv_get_async(f->kv, "a", 1, NULL, try_to_block, f->kv), RINGKV_OK);
    assert_int_equal(ringkv_get_async(f->kv, "b", 1, NULL, fixture_note, &noted), RINGKV_OK);
    assert_int_equal(ringkv_get_async(f->kv, "c", 1, NULL, fixture_note, &noted), RINGKV_BUSY);
    assert_int_equal(ringkv_in_flight(f->kv), 2);
    assert_int_equal(fixture_put(f, "k", "a blocking call waits for room"), RINGKV_OK);
    assert_int_equal(ringkv_wait(f->kv, 0), RINGKV_OK);
    assert_int_equal(noted.calls, 1);

    char *big = calloc(1, RINGKV_MAX_VALUE);
    assert_int_equal(fixture_open(f, NULL, (struct ringkv_options){0}), RINGKV_OK);
    for (int i = 0; i < 5; i++) {
        assert_int_equal(
            ringkv_put_async(f->kv, "", 0, big, RINGKV_MAX_VALUE, NULL, fixture_note, &noted),
            i < 4 ? RINGKV_OK : RINGKV_BUSY);
    }
    free(big);
    ringkv_close(f->kv);
    f->kv = NULL;
    assert_int_equal(noted.calls, 5);
}

/* Three puts of one key meet the scripted fates. */
static void expect_puts(struct fixture *f, const enum mock_fate fates[3],
                        const enum ringkv_status statuses[3], const char *values_seen)
{
    struct noted noted[3] = {0};
    mock_clear_log(f->mock);
    for (int i = 0; i < 3; i++) {
        mock_script(f->mock, fates[i], 1);
        ringkv_put_async(f->kv, "k", 1, &"123"[i], 1, NULL, fixture_note, &noted[i]);
    }
    ringkv_wait(f->kv, 0);
    assert_int_equal(mock_log_size(f->mock), strlen(values_seen));
    for (size_t i = 0; values_seen[i] != '\0'; i++) {
        assert_int_equal(mock_log(f->mock, i).value[0], values_seen[i]);
    }
    for (int i = 0; i < 3; i++) {
        assert_int_equal(noted[i].status, statuses[i]);
    }
}

static void a_put_is_never_sent_again_behind_a_later_one(void **state)
{
    const enum ringkv_status stored[3] = {RINGKV_OK, RINGKV_OK, RINGKV_OK};
    expect_puts(*state, (enum mock_fate[]){MOCK_BUSY, MOCK_BUSY, MOCK_BUSY}, stored, "123123");
    expect_puts(*state, (enum mock_fate[]){MOCK_ANSWER, MOCK_BUSY, MOCK_BUSY}, stored, "12323");
    expect_puts(*state, (enum mock_fate[]){MOCK_BUSY, MOCK_ANSWER, MOCK_BUSY}, stored, "1233");
    expect_puts(*state, (enum mock_fate[]){MOCK_BUSY, MOCK_BUSY, MOCK_ANSWER}, stored, "123");
    expect_puts(*state, (enum mock_fate[]){MOCK_BUSY, MOCK_UNAVAILABLE, MOCK_HANG_UP},
                (enum ringkv_status[]){RINGKV_BUSY, RINGKV_UNAVAILABLE, RINGKV_UNCERTAIN}, "123");
    expect_puts(*state, (enum mock_fate[]){MOCK_BUSY, MOCK_BUSY, MOCK_REFUSED},
                (enum ringkv_status[]){RINGKV_OK, RINGKV_OK, RINGKV_REFUSED}, "12312");
}

/* These begin with the first eight bytes of XXH3's secret, which cancels the next eight. */
static void a_put_does_not_stand_in_for_another_key_of_its_hash(void **state)
{
    struct fixture *f = *state;
    const char one[] = "\xb8\xfe\x6c\x39\x23\xa4\x4b\xbe"
                       "one     and the same end";
    const char two[] = "\xb8\xfe\x6c\x39\x23\xa4\x4b\xbe"
                       "two     and the same end";
    assert_int_equal(ring_position(one, strlen(one)), ring_position(two, strlen(two)));
    struct ringkv_item items[] = {{one, strlen(one), .value = "1", .value_size = 1},
                                  {two, strlen(two), .value = "2", .value_size = 1}};
    mock_script(f->mock, MOCK_BUSY, 1);
    assert_int_equal(ringkv_put_many(f->kv, items, 2, NULL, NULL), RINGKV_OK);
    fixture_expect(f, one, "1");
    fixture_expect(f, two, "2");
}

/* ---- Order under random faults ---- */

enum {
    STEPS = 1500,
    KEYS = 5,
};

static uint32_t next_random(uint64_t *state)
{
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return (uint32_t)(*state >> 33);
}

struct step {
    char key[2];
    bool is_put;
    struct noted noted;
    int applied; /* how often the cluster carried the put out */
};

/* Each put writes its own step number. */
static void check_applied_in_order(struct mock *mock, struct step *steps)
{
    long last[KEYS] = {0};
    for (size_t i = 0, count = mock_log_size(mock); i < count; i++) {
        struct mock_entry entry = mock_log(mock, i);
        if (entry.request.type == MESSAGE_PUT &&
            (entry.fate == MOCK_ANSWER || entry.fate >= MOCK_UNCERTAIN)) {
            long number = strtol(entry.value, NULL, 10);
            steps[number].applied++;
            /* An uncertain write may land late; any other lands before its successors. */
            if (steps[number].noted.status == RINGKV_OK) {
                assert_true(number >= last[entry.key[0] - 'a']);
                last[entry.key[0] - 'a'] = number;
            }
        }
    }
}

static void check_outcomes(const struct step *steps)
{
    long newest[KEYS] = {-1, -1, -1, -1, -1};
    for (long i = 0; i < STEPS; i++) {
        const struct step *step = &steps[i];
        long *known = &newest[step->key[0] - 'a'];
        enum ringkv_status status = step->noted.status;
        assert_int_equal(step->noted.calls, 1);
        if (step->is_put) {
            bool may_have_happened = status == RINGKV_OK || status == RINGKV_UNCERTAIN;
            assert_in_range(step->applied, 0, may_have_happened ? 1 : 0);
            *known = status == RINGKV_OK ? i : *known;
            continue;
        }
        assert_true(status == RINGKV_OK || status == RINGKV_NOT_FOUND);
        long seen = status == RINGKV_OK ? strtol(step->noted.value, NULL, 10) : -1;
        assert_true(seen < i);
        assert_true(seen == *known || (seen >= 0 && steps[seen].noted.status == RINGKV_UNCERTAIN));
    }
}

static void each_key_keeps_its_order_through_random_faults(void **state)
{
    struct fixture *f = *state;
    const enum mock_fate faults[] = {MOCK_BUSY,      MOCK_UNAVAILABLE, MOCK_BUSY,
                                     MOCK_CUT_SHORT, MOCK_HANG_UP,     MOCK_GARBAGE};
    uint64_t random = 1;
    for (int i = 0; i < STEPS; i++) {
        uint32_t roll = next_random(&random) % 100;
        mock_script(f->mock, roll < 6 ? faults[roll] : MOCK_ANSWER, 1);
    }
    struct step *steps = calloc(STEPS, sizeof *steps);
    assert_non_null(steps);
    for (int i = 0; i < STEPS; i++) {
        struct step *step = &steps[i];
        step->key[0] = (char)('a' + next_random(&random) % KEYS);
        step->is_put = next_random(&random) % 2 == 0;
        enum ringkv_level level = next_random(&random) % 2 ? RINGKV_LEVEL_ONE : RINGKV_LEVEL_QUORUM;
        char value[16];
        size_t size = (size_t)snprintf(value, sizeof value, "%d", i);
        assert_int_equal(step->is_put ? ringkv_put_async(f->kv, step->key, 1, value, size, NULL,
                                                         fixture_note, &step->noted)
                                      : ringkv_get_async(f->kv, step->key, 1,
                                                         REQUEST_OPTIONS(.level = level),
                                                         fixture_note, &step->noted),
                         RINGKV_OK);
        ringkv_wait(f->kv, 50);
    }
    ringkv_wait(f->kv, 0);
    check_applied_in_order(f->mock, steps);
    check_outcomes(steps);
    free(steps);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(callbacks_chain_and_close_on_the_callers_loop),
        FIXTURE_TEST(closing_tells_sent_writes_from_unsent_ones),
        FIXTURE_TEST(a_handle_can_close_at_any_stage_of_connecting),
        FIXTURE_TEST(requests_in_flight_are_bounded),
        FIXTURE_TEST(a_put_is_never_sent_again_behind_a_later_one),
        FIXTURE_TEST(a_put_does_not_stand_in_for_another_key_of_its_hash),
        FIXTURE_TEST(each_key_keeps_its_order_through_random_faults),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
