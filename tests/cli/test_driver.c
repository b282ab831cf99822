/* The benchmark's driver against a mock cluster: what it counts, and what it leaves out. */
#include "client/cli/bench/driver.h"
#include "tests/library/fixture.h"

#include <stdlib.h>

static struct driver *open_driver(struct mock *mock, uint64_t value_bytes, uint64_t timeout_ms)
{
    struct driver_settings settings = {
        .servers = mock_address(mock, 0),
        .options = {.size = sizeof settings.options, .timeout_ms = timeout_ms},
        .workload = {"k", .keys = 100, value_bytes, value_bytes},
        .connections = 1,
        .depth = 16,
        .interval_ms = 1000,
    };
    struct driver *driver = driver_open(&settings);
    assert_non_null(driver);
    return driver;
}

/* Runs a schedule of 20 requests, closes the driver, and returns how many were never sent. */
static uint64_t run_twenty(struct driver *driver)
{
    struct tally *tally = calloc(1, sizeof *tally);
    assert_non_null(tally);
    driver_run(driver, &(struct phase){"run", .duration_ms = 20, .rate = 1000}, tally);
    driver_close(driver);
    uint64_t unsent = tally->unsent;
    assert_int_equal(tally->all.count + unsent, 20);
    tally_free(tally);
    free(tally);
    return unsent;
}

static void the_clock_starts_once_the_cluster_has_answered(void **state)
{
    struct fixture *f = *state;
    struct driver *driver = open_driver(f->mock, 10, FIXTURE_TIMEOUT_MS);
    assert_true(mock_log_size(f->mock) > 0);
    for (size_t i = 0; i < mock_log_size(f->mock); i++) {
        assert_int_equal(mock_log(f->mock, i).request.type, MESSAGE_GET);
    }
    run_twenty(driver);
}

/* A handle takes only three of these values at a time, so slots stay idle while requests wait. */
static void requests_that_wait_for_room_count_as_unsent(void **state)
{
    struct fixture *f = *state;
    mock_script(f->mock, MOCK_IGNORE, 100);
    assert_true(run_twenty(open_driver(f->mock, RINGKV_MAX_VALUE, 100)) > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        FIXTURE_TEST(the_clock_starts_once_the_cluster_has_answered),
        FIXTURE_TEST(requests_that_wait_for_room_count_as_unsent),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
