/* Nodes that break, refuse or fall silent: what is sent again, and what never is. */
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "tests/library/fixture.h"

static const enum mock_fate lost_answers[] = {MOCK_HANG_UP, MOCK_GARBAGE, MOCK_CUT_SHORT,
                                              MOCK_WRONG_TYPE, MOCK_UNKNOWN_STATUS};

enum {
    LOST_ANSWERS = sizeof lost_answers / sizeof lost_answers[0]
};

static void expect_read_elsewhere(struct fixture *f, enum mock_fate fate)
{
    fixture_meet(f, 3);
    mock_script(f->mock, fate, 1);
    fixture_expect(f, "k", "v");
    assert_int_equal(mock_log(f->mock, 0).fate, fate);
    assert_int_not_equal(mock_log(f->mock, 1).node, mock_log(f->mock, 0).node);
}

static void a_read_goes_to_another_node_whatever_went_wrong(void **state)
{
    struct fixture *f = *state;
    fixture_put(f, "k", "v");
    for (size_t i = 0; i < LOST_ANSWERS; i++) {
        expect_read_elsewhere(f, lost_answers[i]);
    }
    expect_read_elsewhere(f, MOCK_UNAVAILABLE);
    expect_read_elsewhere(f, MOCK_BUSY);
}

static void a_write_whose_answer_is_lost_is_never_sent_again(void **state)
{
    struct fixture *f = *state;
    for (size_t i = 0; i <= LOST_ANSWERS; i++) {
        fixture_meet(f, 3);
        mock_script(f->mock, i < LOST_ANSWERS ? lost_answers[i] : MOCK_UNCERTAIN, 1);
        enum ringkv_status status =
            i % 2 == 0 ? fixture_put(f, "k", "v") : ringkv_del(f->kv, "k", 1, NULL, NULL);
        assert_int_equal(status, RINGKV_UNCERTAIN);
        assert_contains(ringkv_error(f->kv), i < LOST_ANSWERS ? "may or may not" : "who knows");
        assert_int_equal(mock_log_size(f->mock), 1);
    }
}

static void a_write_that_the_node_turned_down_is_sent_again(void **state)
{
    struct fixture *f = *state;
    mock_script(f->mock, MOCK_BUSY, 1);
    mock_script(f->mock, MOCK_UNAVAILABLE, 1);
    mock_script(f->mock, MOCK_FAREWELL, 1);
    assert_int_equal(fixture_put(f, "k", "v"), RINGKV_OK);
    assert_int_equal(mock_log_size(f->mock), 4);
    assert_true(mock_log(f->mock, 3).request.put.timeout_ms <
                mock_log(f->mock, 0).request.put.timeout_ms);
}

static void a_refusal_is_final_and_its_text_stays_text(void **state)
{
    struct fixture *f = *state;
    mock_script(f->mock, MOCK_REFUSED, 1);
    assert_int_equal(fixture_put(f, "k", "v"), RINGKV_REFUSED);
    assert_string_equal(ringkv_error(f->kv), "no??[2J%s");
    assert_int_equal(mock_log_size(f->mock), 1);
}

static void a_connection_that_closed_while_idle_costs_no_write(void **state)
{
    struct fixture *f = *state;
    for (int round = 0; round < 5; round++) {
        for (int node = 0; node < 3; node++) {
            mock_hang_up(f->mock, node);
        }
        assert_int_equal(fixture_put(f, "k", "v"), RINGKV_OK);
    }
    assert_int_equal(mock_log_size(f->mock), 5);
}

static void thaw_all(struct mock *mock)
{
    struct mock_config config = mock_config(mock);
    memset(config.frozen, 0, sizeof config.frozen);
    mock_configure(mock, &config);
}

static void a_close_behind_an_unread_answer_costs_no_write_either(void **state)
{
    struct fixture *f = *state;
    struct mock_config config = mock_config(f->mock);
    config.members = 1;
    mock_configure(f->mock, &config);
    assert_int_equal(fixture_open(f, NULL, (struct ringkv_options){0}), RINGKV_OK);
    mock_script(f->mock, MOCK_FREEZE, 1);
    while (mock_log_size(f->mock) == 0) {
        ringkv_get(f->kv, "k", 1, REQUEST_OPTIONS(.timeout_ms = 20), NULL);
    }
    thaw_all(f->mock);
    while (mock_log_size(f->mock) == 1) {
        usleep(1000);
    }
    mock_hang_up(f->mock, 0);
    assert_int_equal(fixture_put(f, "k", "v"), RINGKV_OK);
}

static void on_stall(void *context, const struct ringkv_result *result)
{
    (void)result;
    mock_kill(context, 0);
}

/* The kernel takes a few megabytes of the value, and the node dies without reading the rest. */
static void a_write_that_never_left_whole_is_sent_again(void **state)
{
    struct fixture *f = *state;
    char *big = calloc(1, RINGKV_MAX_VALUE);
    assert_non_null(big);
    struct mock_config config = mock_config(f->mock);
    config.frozen[0] = true;
    mock_configure(f->mock, &config);
    struct noted put = {0};
    ringkv_put_async(f->kv, "k", 1, big, RINGKV_MAX_VALUE, NULL, fixture_note, &put);
    ringkv_del_async(f->kv, "x", 1, REQUEST_OPTIONS(.timeout_ms = 100), on_stall, f->mock);
    assert_int_equal(ringkv_wait(f->kv, 0), RINGKV_OK);
    assert_int_equal(put.status, RINGKV_OK);
    assert_int_equal(mock_log_size(f->mock), 1);
    free(big);

    struct sigaction action;
    assert_int_equal(sigaction(SIGPIPE, NULL, &action), 0);
    assert_true(action.sa_handler == SIG_DFL);
}

static void a_silent_node_is_avoided_until_it_answers(void **state)
{
    struct fixture *f = *state;
    fixture_put(f, "k", "v");
    expect_read_elsewhere(f, MOCK_FREEZE);
    /* A write that went to the frozen node could only end uncertain. */
    for (int i = 0; i < 30; i++) {
        char key[] = {(char)('A' + i), '\0'};
        assert_int_equal(fixture_put(f, key, "v"), RINGKV_OK);
    }
    thaw_all(f->mock);
    fixture_meet(f, 3);
}

static void a_pulse_is_not_taken_for_an_answer(void **state)
{
    struct fixture *f = *state;
    mock_script(f->mock, MOCK_PULSE, 1);
    assert_int_equal(fixture_put(f, "k", "v"), RINGKV_OK);
    fixture_expect(f, "k", "v");
}

static void writes_on_a_silent_node_make_way_for_a_read_behind_them(void **state)
{
    struct fixture *f = *state;
    fixture_put(f, "k", "old");
    fixture_meet(f, 3);
    mock_script(f->mock, MOCK_FREEZE, 1);
    const struct ringkv_request_options *options = REQUEST_OPTIONS(.timeout_ms = 2000);
    struct noted first = {0}, second = {0};
    ringkv_put_async(f->kv, "k", 1, "1", 1, options, fixture_note, &first);
    ringkv_put_async(f->kv, "k", 1, "2", 1, options, fixture_note, &second);
    assert_int_equal(ringkv_get(f->kv, "k", 1, options, NULL), RINGKV_OK);
    assert_true(first.status == RINGKV_UNCERTAIN && second.status == RINGKV_UNCERTAIN);
}

static void *thaw_once_the_read_has_moved(void *mock)
{
    while (mock_log_size(mock) < 3) {
        usleep(1000);
    }
    struct mock_config config = mock_config(mock);
    config.frozen[0] = false;
    mock_configure(mock, &config);
    return NULL;
}

static void a_late_answer_to_a_read_still_counts(void **state)
{
    struct fixture *f = *state;
    fixture_put(f, "k", "v");
    assert_int_equal(fixture_open(f, NULL, (struct ringkv_options){0}), RINGKV_OK);
    mock_script(f->mock, MOCK_FREEZE, 2);
    mock_script(f->mock, MOCK_ANSWER, 1);
    mock_script(f->mock, MOCK_IGNORE, 100);
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, thaw_once_the_read_has_moved, f->mock), 0);
    fixture_expect(f, "k", "v");
    pthread_join(thread, NULL);
}

static void deadlines_say_what_is_known(void **state)
{
    struct fixture *f = *state;
    fixture_meet(f, 3);
    const struct ringkv_request_options *brief = REQUEST_OPTIONS(.timeout_ms = 300);
    mock_script(f->mock, MOCK_IGNORE, 100);
    uint64_t started_ms = fixture_now_ms();
    assert_int_equal(ringkv_put(f->kv, "k", 1, "v", 1, brief), RINGKV_UNCERTAIN);
    assert_true(fixture_now_ms() - started_ms >= 300);
    assert_contains(ringkv_error(f->kv), "did not answer within 300 ms");
    assert_int_equal(ringkv_get(f->kv, "k", 1, brief, NULL), RINGKV_UNAVAILABLE);

    for (int node = 0; node < 3; node++) {
        mock_kill(f->mock, node);
    }
    assert_int_equal(ringkv_put(f->kv, "k", 1, "v", 1, brief), RINGKV_UNAVAILABLE);
    assert_contains(ringkv_error(f->kv), mock_address(f->mock, 0));
}

static void a_cluster_without_a_quorum_is_quoted(void **state)
{
    struct fixture *f = *state;
    mock_script(f->mock, MOCK_UNAVAILABLE, 100);
    assert_int_equal(ringkv_put(f->kv, "k", 1, "v", 1, REQUEST_OPTIONS(.timeout_ms = 850)),
                     RINGKV_UNAVAILABLE);
    assert_string_equal(ringkv_error(f->kv), "only 1 of 3 replicas answered");
    assert_in_range(mock_log_size(f->mock), 2, 10);
}

static void a_batch_waits_out_one_timeout_and_not_one_for_each_item(void **state)
{
    struct fixture *f = *state;
    struct ringkv_item items[100];
    struct ringkv_result results[100];
    mock_script(f->mock, MOCK_IGNORE, 200);
    /* Keys that differ fill the window. Items with one key, the empty one, go one at a time. */
    for (size_t key_size = 0; key_size <= sizeof(void *); key_size += sizeof(void *)) {
        for (size_t i = 0; i < 100; i++) {
            items[i] = (struct ringkv_item){.key = &items[i].key, .key_size = key_size};
        }
        assert_int_equal(fixture_open(f, NULL, (struct ringkv_options){.max_in_flight = 8}), 0);
        assert_int_equal(
            ringkv_del_many(f->kv, items, 100, REQUEST_OPTIONS(.timeout_ms = 50), results),
            RINGKV_UNCERTAIN);
        for (size_t i = key_size == 0 ? 1 : 8; i < 100; i++) {
            assert_int_equal(results[i].status, RINGKV_UNAVAILABLE);
        }
    }
}

static void a_change_is_repeated_under_one_id_but_a_blind_cancel_is_not(void **state)
{
    struct fixture *f = *state;
    struct ringkv_change change = {.size = sizeof change, .kind = RINGKV_CHANGE_REBALANCE};
    mock_script(f->mock, MOCK_HANG_UP, 1);
    mock_script(f->mock, MOCK_UNCERTAIN, 1);
    assert_int_equal(ringkv_cluster_change(f->kv, &change, NULL), RINGKV_OK);
    assert_int_equal(ringkv_cluster_change(f->kv, &change, NULL), RINGKV_OK);
    uint64_t id = mock_log(f->mock, 0).request.change.change_id;
    assert_int_not_equal(id, 0);
    assert_int_equal(mock_log(f->mock, 2).request.change.change_id, id);
    assert_int_not_equal(mock_log(f->mock, 3).request.change.change_id, id);

    mock_script(f->mock, MOCK_HANG_UP, 2);
    assert_int_equal(ringkv_cluster_cancel(f->kv, 0, NULL), RINGKV_UNCERTAIN);
    assert_int_equal(ringkv_cluster_cancel(f->kv, id, NULL), RINGKV_OK);
}

static void a_change_that_may_have_been_queued_never_fails_for_certain(void **state)
{
    struct fixture *f = *state;
    assert_int_equal(fixture_open(f, NULL, (struct ringkv_options){.timeout_ms = 1000}), RINGKV_OK);
    struct ringkv_change change = {.size = sizeof change, .kind = RINGKV_CHANGE_REBALANCE};
    mock_script(f->mock, MOCK_HANG_UP, 1);
    mock_script(f->mock, MOCK_REFUSED, 1);
    assert_int_equal(ringkv_cluster_change(f->kv, &change, NULL), RINGKV_UNCERTAIN);
    mock_script(f->mock, MOCK_HANG_UP, 1);
    mock_script(f->mock, MOCK_UNAVAILABLE, 100);
    assert_int_equal(ringkv_cluster_change(f->kv, &change, NULL), RINGKV_UNCERTAIN);
}

int main(void)
{
    signal(SIGPIPE, SIG_DFL);
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(a_read_goes_to_another_node_whatever_went_wrong),
        FIXTURE_TEST(a_write_whose_answer_is_lost_is_never_sent_again),
        FIXTURE_TEST(a_write_that_the_node_turned_down_is_sent_again),
        FIXTURE_TEST(a_refusal_is_final_and_its_text_stays_text),
        FIXTURE_TEST(a_connection_that_closed_while_idle_costs_no_write),
        FIXTURE_TEST(a_close_behind_an_unread_answer_costs_no_write_either),
        FIXTURE_TEST(a_write_that_never_left_whole_is_sent_again),
        FIXTURE_TEST(a_silent_node_is_avoided_until_it_answers),
        FIXTURE_TEST(a_pulse_is_not_taken_for_an_answer),
        FIXTURE_TEST(writes_on_a_silent_node_make_way_for_a_read_behind_them),
        FIXTURE_TEST(a_late_answer_to_a_read_still_counts),
        FIXTURE_TEST(deadlines_say_what_is_known),
        FIXTURE_TEST(a_cluster_without_a_quorum_is_quoted),
        FIXTURE_TEST(a_batch_waits_out_one_timeout_and_not_one_for_each_item),
        FIXTURE_TEST(a_change_is_repeated_under_one_id_but_a_blind_cancel_is_not),
        FIXTURE_TEST(a_change_that_may_have_been_queued_never_fails_for_certain),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
