/* What the port answers, and in which order, whatever the core does. */
#include "node/resp/writer.h"
#include "tests/resp/harness.h"

#include <stdio.h>

static void replies_keep_the_order_and_protocol_of_their_commands(void **state)
{
    struct harness *harness = *state;
    struct user *user = harness_connect(harness);
    harness_say(harness, user, "GET v1\nPING\nGET no\nSET k v\nDEL v1 no v2\n");
    assert_int_equal(harness->core.open_count, 6);
    while (harness->core.open_count > 1) {
        harness_answer(harness, 1);
    }
    harness_expect(harness, user, "");
    harness_answer(harness, 0);
    harness_expect(harness, user, "$1\r\nx\r\n+PONG\r\n$-1\r\n+OK\r\n:2\r\n");

    harness_say(harness, user, "HELLO 3\n");
    buffer_clear(&user->received);
    harness_say(harness, user, "GET no\nRESET\nGET no\n");
    harness_answer_all(harness);
    harness_expect(harness, user, "_\r\n+RESET\r\n$-1\r\n");
}

static void only_what_changed_nothing_invites_a_retry(void **state)
{
    static const char *const cases[][2] = {
        {"GET down\n", "-TRYAGAIN down\r\n"},
        {"SET down v\n", "-TRYAGAIN down\r\n"},
        {"SET maybe v\n", "-UNCERTAIN maybe\r\n"},
        {"MSET down v down v\n", "-TRYAGAIN down\r\n"},
        {"MSET down v maybe v\n", "-UNCERTAIN maybe\r\n"},
        {"MSET maybe v down v\n",
         "-UNCERTAIN the command stopped part-way, and some of its keys may be done: down\r\n"},
        {"MSET k v down v\n",
         "-UNCERTAIN the command stopped part-way, with 1 of its keys done: down\r\n"},
        {"DEL down v1\n",
         "-UNCERTAIN the command stopped part-way, with 1 of its keys done: down\r\n"},
        {"EXISTS v1 down\n", "-TRYAGAIN down\r\n"},
        {"MGET v1 down v2\nPING\n", "-TRYAGAIN down\r\n+PONG\r\n"},
        {"MGET v16000000 v16000000 down\n", "-TRYAGAIN down\r\n"},
    };
    struct harness *harness = *state;
    struct user *user = harness_connect(harness);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        harness_say(harness, user, cases[i][0]);
        harness_answer_all(harness);
        harness_expect(harness, user, cases[i][1]);
    }
    harness_say(harness, user, "KEYS down*\n");
    harness_answer_all(harness);
    assert_memory_equal(user->received.data, "-TRYAGAIN ", 10);
}

static void a_failure_stops_the_rest_of_its_command(void **state)
{
    struct harness *harness = *state;
    harness->core.answers_at_once = true;
    struct user *user = harness_connect(harness);
    harness_say(harness, user, "MSET down v a v b v\nMGET down a b\n");
    harness_expect(harness, user, "-TRYAGAIN down\r\n-TRYAGAIN down\r\n");
    assert_int_equal(harness->core.requests, 2);
}

static void a_connection_has_its_own_level_and_session(void **state)
{
    struct harness *harness = *state;
    const struct open_request *open = harness->core.open;
    harness_say(harness, harness_connect(harness),
                "CONSISTENCY one\nGET a\nCONSISTENCY ALL\nSET a v\nMSET a v\nDEL a\nMGET a\n");
    harness_say(harness, harness_connect(harness), "GET a\n");
    static const uint64_t levels[] = {WIRE_ONE, WIRE_ALL, WIRE_ALL,
                                      WIRE_ALL, WIRE_ALL, WIRE_QUORUM};
    for (size_t i = 0; i < COUNT_OF(levels); i++) {
        assert_int_equal(open[i].level, levels[i]);
        assert_true((open[i].caller.session & RESP_SESSION_BIT) != 0);
        assert_int_equal(open[i].caller.session == open[0].caller.session, i < 5);
    }
}

static void a_walk_waits_for_earlier_commands_and_holds_back_later_ones(void **state)
{
    static const char *const walks[][2] = {
        {"SCAN 0 MATCH *1", "*2\r\n$1\r\n1\r\n*1\r\n$2\r\nv1\r\n"},
        {"KEYS v[2]", "*2\r\n$2\r\nv2\r\n$2\r\nv2\r\n"},
        {"DBSIZE", ":4\r\n"},
        {"FLUSHALL", "+OK\r\n"},
    };
    struct harness *harness = *state;
    struct core *core = &harness->core;
    core->pages = core->page_keys = 2;
    struct user *user = harness_connect(harness);
    for (size_t i = 0; i < COUNT_OF(walks); i++) {
        char text[128];
        snprintf(text, sizeof text, "SET before v\n%s\nGET after\n", walks[i][0]);
        harness_say(harness, user, text);
        assert_int_equal(core->open_count, 1);
        while (core->open[core->open_count - 1].type != MESSAGE_GET) {
            harness_answer(harness, core->open_count - 1);
            harness_settle(harness);
        }
        assert_int_equal(core->open_count, 1);
        harness_answer(harness, 0);
        snprintf(text, sizeof text, "+OK\r\n%s$-1\r\n", walks[i][1]);
        harness_expect(harness, user, text);
    }
}

static void a_connection_ends_after_its_last_reply(void **state)
{
    static const char *const endings[][2] = {
        {"GET v1\nDBSIZE\nGET unfinish", "$1\r\nx\r\n:1\r\n"},
        {"GET v1\nQUIT\nSET k v\n", "$1\r\nx\r\n+OK\r\n"},
        {"GET v1\n*x\r\nSET k v\n", "$1\r\nx\r\n-ERR Protocol error: invalid multibulk length\r\n"},
        {"POST / HTTP/1.1\r\n\r\nSET k v\n", ""},
    };
    struct harness *harness = *state;
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        struct user *user = harness_connect(harness);
        harness_say(harness, user, endings[i][0]);
        if (i == 0) {
            assert_int_equal(shutdown(user->socket, SHUT_WR), 0);
        }
        harness_answer_all(harness);
        harness_expect(harness, user, endings[i][1]);
        assert_true(user->saw_end);
    }
    assert_int_equal(harness->core.requests, 4);
}

static void stopping_gives_true_replies_or_none(void **state)
{
    struct harness *harness = *state;
    harness->core.room = 2;
    struct user *whole = harness_connect(harness);
    struct user *cut_short = harness_connect(harness);
    harness_say(harness, whole, "SET a v\n");
    harness_say(harness, cut_short, "MSET a v b v\n");
    harness_say(harness, whole, "SET waiting v\n");
    resp_stop(harness->resp);
    harness->resp = NULL;
    harness_answer_all(harness);
    harness_expect(harness, whole, "+OK\r\n");
    harness_expect(harness, cut_short, "");
    assert_true(whole->saw_end && cut_short->saw_end);
    assert_int_equal(harness->core.requests, 2);
}

/* ---- Everything at once ---- */

static void add_value(unsigned *seed, struct user *user, struct buffer *expected,
                      const struct core *core)
{
    size_t size = random_below(seed, 50) == 0 ? random_below(seed, 300000) : random_below(seed, 20);
    resp_print(&user->unsent, " v%zu", size);
    resp_write_bulk(expected, (struct bytes){core->filler, size});
}

static void add_command(unsigned *seed, struct user *user, struct buffer *expected,
                        const struct core *core)
{
    static const char *const fixed[][2] = {
        {"PING", "+PONG\r\n"},
        {"SET k v", "+OK\r\n"},
        {"DEL v1 no v1", ":2\r\n"},
        {"MSET a 1 b 2 c 3", "+OK\r\n"},
        {"DBSIZE", ":6\r\n"},
        {"FLUSHDB", "+OK\r\n"},
        {"STRLEN v99999", ":99999\r\n"},
        {"MGET v1 down v2", "-TRYAGAIN down\r\n"},
    };
    size_t choice = random_below(seed, 3 * COUNT_OF(fixed));
    if (choice < COUNT_OF(fixed)) {
        resp_print(&user->unsent, "%s", fixed[choice][0]);
        resp_print(expected, "%s", fixed[choice][1]);
    } else if (choice % 4 != 0) {
        resp_print(&user->unsent, "GET");
        add_value(seed, user, expected, core);
    } else {
        size_t count = random_below(seed, 40) == 0 ? 1500 : 1 + random_below(seed, 8);
        resp_print(&user->unsent, "MGET");
        resp_write_array(expected, count);
        for (size_t i = 0; i < count; i++) {
            add_value(seed, user, expected, core);
        }
    }
    resp_print(&user->unsent, "\n");
}

static void shake(struct harness *harness, unsigned *seed)
{
    struct core *core = &harness->core;
    core->answers_at_once = random_below(seed, 4) == 0;
    core->room = random_below(seed, 4) == 0 ? 1 + random_below(seed, 30) : HARNESS_REQUESTS;
    harness_turn(harness);
    for (size_t n = random_below(seed, 200); n > 0 && core->open_count > 0; n--) {
        harness_answer(harness, random_below(seed, core->open_count));
    }
}

static void replies_are_right_under_any_timing_while_others_hang_up(void **state)
{
    enum {
        STAYING = 4
    };
    struct harness *harness = *state;
    harness->core.pages = 3;
    harness->core.page_keys = 2;
    unsigned seed = 7;
    struct buffer expected[HARNESS_USERS] = {0};
    for (size_t i = 0; i < HARNESS_USERS; i++) {
        struct user *user = harness_connect(harness);
        for (int n = 0; n < (i < STAYING ? 250 : 30); n++) {
            add_command(&seed, user, &expected[i], &harness->core);
        }
        for (size_t n = random_below(&seed, 12); n > 0; n--) {
            shake(harness, &seed);
        }
        if (i >= STAYING) {
            harness_hang_up(user);
        }
    }
    uint64_t deadline_ms = uv_now(&harness->loop) + 60000;
    for (size_t i = 0; i < STAYING; i++) {
        const struct buffer *received = &harness->users[i].received;
        while (received->size < expected[i].size && uv_now(&harness->loop) < deadline_ms) {
            shake(harness, &seed);
        }
        assert_true(bytes_equal(buffer_bytes(received), buffer_bytes(&expected[i])));
    }
    for (size_t i = 0; i < HARNESS_USERS; i++) {
        buffer_free(&expected[i]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        HARNESS_TEST(replies_keep_the_order_and_protocol_of_their_commands),
        HARNESS_TEST(only_what_changed_nothing_invites_a_retry),
        HARNESS_TEST(a_failure_stops_the_rest_of_its_command),
        HARNESS_TEST(a_connection_has_its_own_level_and_session),
        HARNESS_TEST(a_walk_waits_for_earlier_commands_and_holds_back_later_ones),
        HARNESS_TEST(a_connection_ends_after_its_last_reply),
        HARNESS_TEST(stopping_gives_true_replies_or_none),
        HARNESS_TEST(replies_are_right_under_any_timing_while_others_hang_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
