/* Prints the worst cases of balanced placement that docs/placement.md quotes.
 * Usage: ring_survey [SEEDS [VNODES]] */
#include <stdio.h>
#include <stdlib.h>

#include "tests/ring/history.h"

static void survey(const char *title, struct history history, unsigned long seeds)
{
    struct history_record record = {0};
    history.changes = 200;
    history.rebalance = true;
    for (history.seed = 1; history.seed <= seeds; history.seed++) {
        history_run(&history, &record);
    }
    printf("%-36s %7u %7u %7.2f%% %9.2f%% %8.2f%% %7.0f ms\n", title, record.changes, record.uneven,
           100 * record.worst_share, 100 * record.worst_rebalanced, 100 * record.worst_movement,
           record.slowest_ms);
    fflush(stdout);
}

int main(int argc, char **argv)
{
    const unsigned long seeds = argc > 1 ? strtoul(argv[1], NULL, 10) : 10;
    const unsigned long vnodes = argc > 2 ? strtoul(argv[2], NULL, 10) : RING_BALANCED_VNODES;
    const struct ring_config config = {RING_BALANCED, 3, (uint32_t)vnodes};
    if (seeds == 0 || ring_check_config(&config)) {
        fputs("usage: ring_survey [SEEDS [VNODES]]\n", stderr);
        return 2;
    }
    printf("%-36s %7s %7s %8s %10s %9s %10s\n", "history", "changes", "over 1%", "worst",
           "rebalanced", "movement", "slowest");
    struct history history = {.config = config, .fewest = 3, .most = 64};
    survey("equal weights, 3 to 64 nodes", history, seeds);
    history.weights = HISTORY_MIXED;
    survey("mixed, 3 to 64", history, seeds);
    history.most = 8;
    survey("mixed, 3 to 8", history, seeds);
    history = (struct history){.config = config, .fewest = 7, .most = 64, .under_half_cap = true};
    history.weights = HISTORY_MIXED;
    survey("mixed, under half the cap, 7 to 64", history, seeds);
    history.weights = HISTORY_EXTREME;
    survey("extreme, under half the cap, 7 to 64", history, seeds);
    return 0;
}
