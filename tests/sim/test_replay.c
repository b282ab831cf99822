/* A seed must replay exactly: every event at the same time, every message with the same bytes. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <malloc.h>

#include "tests/sim/runs.h"

enum {
    SEEDS = 6
};

static uint64_t digest_of(uint64_t seed)
{
    struct sim *sim = sim_create(seed, false);
    run_random(sim);
    assert_true(sim->coverage.messages > 0);
    uint64_t digest = sim->digest;
    sim_free(sim);
    return digest;
}

/* The second round runs in another order and with other rubbish in fresh memory, which shows
 * whatever depends on an address, on an earlier run, or on bytes that were never set. */
static void a_seed_replays_exactly(void **state)
{
    (void)state;
    uint64_t digests[SEEDS];
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        digests[seed] = digest_of(seed);
        assert_true(seed == 0 || digests[seed] != digests[seed - 1]);
    }
#ifdef M_PERTURB
    mallopt(M_PERTURB, 0x5a);
#endif
    for (uint64_t seed = SEEDS; seed-- > 0;) {
        assert_int_equal(digest_of(seed), digests[seed]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(a_seed_replays_exactly)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
