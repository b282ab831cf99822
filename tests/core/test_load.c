/* The rate of clients' work, by which transfers give way. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include "node/core/state.h"

#include <cmocka.h>

static void work_for(struct core *core, uint64_t duration_ms, unsigned each_ms)
{
    for (uint64_t end_ms = core->now_ms + duration_ms; core->now_ms < end_ms; core->now_ms++) {
        for (unsigned i = 0; i < each_ms; i++) {
            replica_note_client(core);
        }
    }
}

static void the_rate_is_steady_under_load_and_soon_forgotten(void **state)
{
    (void)state;
    struct core *core = test_calloc(1, sizeof *core);
    core->now_ms = 123457;
    assert_int_equal(replica_client_rate(core), 0);
    work_for(core, 400, 3);
    for (int i = 0; i < 500; i++) {
        work_for(core, 1, 3);
        assert_int_equal(replica_client_rate(core), 3000);
    }
    work_for(core, 400, 0);
    assert_int_equal(replica_client_rate(core), 0);
    work_for(core, 1, 1);
    assert_in_range(replica_client_rate(core), 1, 10);
    test_free(core);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_rate_is_steady_under_load_and_soon_forgotten)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
