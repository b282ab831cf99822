/* A child process writes until it is killed. What it was told is synced must be there, and every
 * group must be there whole or not at all. */
#include "tests/storage/fixture.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    KEY_COUNT = 600,
    KEYS_PER_GROUP = 20,
    DROP_EVERY = 16,
    KILL_COUNT = 24
};

static uint64_t key_of(uint64_t step, uint64_t i)
{
    return record_mix(step * KEYS_PER_GROUP + i) % KEY_COUNT;
}

/* Now and then, a step drops the eighth of the ring that this returns. */
static uint64_t dropped_eighth(uint64_t step)
{
    return step % DROP_EVERY == 0 ? step / DROP_EVERY % 8 : UINT64_MAX;
}

static uint64_t stored_step(struct fixture *fixture)
{
    const uint8_t *data;
    size_t size;
    uint64_t step = 0;
    if (fixture->store->ops->get_slot(fixture->store, STORE_VOTE, &data, &size)) {
        assert_int_equal(size, sizeof step);
        memcpy(&step, data, sizeof step);
    }
    return step;
}

_Noreturn static void write_forever(struct fixture *fixture, int report_fd)
{
    /* A failure must not return into the child's copy of the test runner. */
    if (setenv("CMOCKA_TEST_ABORT", "1", 1) != 0 || prctl(PR_SET_PDEATHSIG, SIGKILL) != 0) {
        abort();
    }
    fixture_open(fixture);
    struct store *store = fixture->store;
    for (uint64_t step = stored_step(fixture) + 1;; step++) {
        if (dropped_eighth(step) < 8) {
            uint64_t first = dropped_eighth(step) << 61;
            store->ops->drop(store, first, first | UINT64_MAX >> 3);
        }
        for (uint64_t i = 0; i < KEYS_PER_GROUP; i++) {
            fixture_put(fixture, key_of(step, i), step);
        }
        store->ops->set_slot(store, STORE_VOTE, (const uint8_t *)&step, sizeof step);
        fixture_commit(fixture);
        assert_int_equal(write(report_fd, &step, sizeof step), sizeof step);
    }
}

/* Returns the last step that the child reported, or 0. */
static uint64_t run_and_kill(struct fixture *fixture, uint64_t reports, useconds_t delay_us)
{
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0) {
        write_forever(fixture, ends[1]);
    }
    close(ends[1]);
    uint64_t step = 0;
    while (reports > 0 && read(ends[0], &step, sizeof step) > 0) {
        reports--;
    }
    usleep(delay_us); /* only varies the moment: any is right */
    assert_int_equal(kill(child, SIGKILL), 0);
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
    while (read(ends[0], &step, sizeof step) > 0) {
    }
    close(ends[0]);
    return step;
}

static uint64_t expect_whole_steps(struct fixture *fixture, uint64_t acknowledged)
{
    fixture_open(fixture);
    uint64_t last = stored_step(fixture);
    assert_in_range(last, acknowledged, acknowledged + 1);
    uint64_t counters[KEY_COUNT] = {0};
    for (uint64_t step = 1; step <= last; step++) {
        for (uint64_t key = 0; key < KEY_COUNT && dropped_eighth(step) < 8; key++) {
            counters[key] = sample_position(key) >> 61 == dropped_eighth(step) ? 0 : counters[key];
        }
        for (uint64_t i = 0; i < KEYS_PER_GROUP; i++) {
            counters[key_of(step, i)] = step;
        }
    }
    for (uint64_t key = 0; key < KEY_COUNT; key++) {
        assert_int_equal(fixture_counter(fixture, key), counters[key]);
    }
    assert_int_equal(fixture_audit(fixture), 0);
    fixture_close(fixture);
    return last;
}

static void test_killed_while_writing_and_merging(void **state)
{
    struct fixture *fixture = *state;
    fixture->limits = fixture_tiny_limits();
    uint64_t random = 1;
    uint64_t known = 0;
    for (int i = 0; i < KILL_COUNT; i++) {
        uint64_t reports = i % 4 == 0 ? 0 : random_next(&random) % 30;
        uint64_t step = run_and_kill(fixture, reports, (useconds_t)(random_next(&random) % 2000));
        known = expect_whole_steps(fixture, step > 0 ? step : known);
    }
    assert_true(known > 100);
}

int main(void)
{
    const struct CMUnitTest tests[] = {FIXTURE_TEST(test_killed_while_writing_and_merging)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
