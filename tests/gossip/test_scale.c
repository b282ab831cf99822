/* Gossip alone at 10, 100 and 1,000 nodes. Prints the table in docs/gossip.md. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include <cmocka.h>

#include "tests/gossip/swarm.h"

enum {
    ADDRESS_SIZE = 16,
    LOSS_PERCENT = 1,
    IDLE_S = 30,
    QUIET_MS = 2000, /* long enough for a rumor to die down */
};

static void converges(size_t count, uint64_t most_rounds, uint64_t most_death_ms)
{
    struct swarm *swarm = swarm_create(count, count, ADDRESS_SIZE);
    swarm->loss_percent = LOSS_PERCENT;
    swarm_run(swarm, 3000);

    uint64_t mark = swarm->sent_bytes;
    swarm_run(swarm, IDLE_S * 1000);
    uint64_t idle_bytes = (swarm->sent_bytes - mark) / count / IDLE_S;
    assert_in_range(idle_bytes, 1, 1500);

    swarm_kill(swarm, 0);
    uint64_t death_ms = swarm_await(swarm, 0, GOSSIP_DEAD);
    assert_in_range(death_ms, 1, most_death_ms);
    assert_int_equal(swarm->deaths, count - 1);

    /* The node tells just one other of its return, so that the rest depends on rumor. */
    swarm_move(swarm, 0);
    swarm_start(swarm, 0);
    swarm_set_members(swarm, 0, 2);
    mark = swarm->sent_bytes;
    uint64_t spread_ms = swarm_await(swarm, 0, GOSSIP_ALIVE);
    assert_in_range(spread_ms, 1, most_rounds * GOSSIP_TICK_MS);
    swarm_run(swarm, QUIET_MS - spread_ms);
    uint64_t news_bytes = (swarm->sent_bytes - mark) / count;

    print_message("| %zu | %.1f | %u | %.1f s | %u |\n", count, (double)spread_ms / GOSSIP_TICK_MS,
                  (unsigned)news_bytes, (double)death_ms / 1000, (unsigned)idle_bytes);
    swarm_free(swarm);
}

static void ten_nodes_converge(void **state)
{
    (void)state;
    converges(10, 4, 3200);
}

static void a_hundred_nodes_converge(void **state)
{
    (void)state;
    converges(100, 6, 5000);
}

static void a_thousand_nodes_converge(void **state)
{
    (void)state;
    converges(1000, 9, 6500);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ten_nodes_converge),
        cmocka_unit_test(a_hundred_nodes_converge),
        cmocka_unit_test(a_thousand_nodes_converge),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
