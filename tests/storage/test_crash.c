/* A child process writes until it is killed. What it was told is synced must be there, and every
 * group must be there whole or not at all. */
#include "tests/storage/steps.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    KILL_COUNT = 24
};

_Noreturn static void write_forever(struct fixture *fixture, int report_fd)
{
    /* A failure must not return into the child's copy of the test runner. */
    if (setenv("CMOCKA_TEST_ABORT", "1", 1) != 0 || prctl(PR_SET_PDEATHSIG, SIGKILL) != 0) {
        abort();
    }
    fixture_open(fixture);
    for (uint64_t step = steps_stored(fixture) + 1;; step++) {
        assert_int_equal(steps_try(fixture, step), 0);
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

static void test_killed_while_writing_and_merging(void **state)
{
    struct fixture *fixture = *state;
    fixture->limits = steps_limits();
    uint64_t random = 1;
    uint64_t known = 0;
    for (int i = 0; i < KILL_COUNT; i++) {
        uint64_t reports = i % 4 == 0 ? 0 : random_next(&random) % 30;
        uint64_t step = run_and_kill(fixture, reports, (useconds_t)(random_next(&random) % 2000));
        fixture_open(fixture);
        known = steps_expect(fixture, step > 0 ? step : known);
        fixture_close(fixture);
    }
    assert_true(known > 100);
}

int main(void)
{
    const struct CMUnitTest tests[] = {FIXTURE_TEST(test_killed_while_writing_and_merging)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
