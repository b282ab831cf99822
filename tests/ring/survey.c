/* Prints the worst cases of balanced placement that docs/placement.md quotes.
 * Usage: ring_survey [SEEDS [VNODES [ROW]]] */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

#include "tests/ring/history.h"

static const struct row {
    const char *title;
    struct history history;
} ROWS[] = {
    {"equal weights, 3 to 64 nodes", {.weights = HISTORY_EQUAL, .fewest = 3, .most = 64}},
    {"mixed, under half the cap, 7 to 64",
     {.weights = HISTORY_MIXED, .fewest = 7, .most = 64, .under_half_cap = true}},
    {"extreme, under half the cap, 7 to 64",
     {.weights = HISTORY_EXTREME, .fewest = 7, .most = 64, .under_half_cap = true}},
    {"mixed, 3 to 64", {.weights = HISTORY_MIXED, .fewest = 3, .most = 64}},
    {"mixed, 3 to 8", {.weights = HISTORY_MIXED, .fewest = 3, .most = 8}},
};

static void survey(const struct row *row, struct ring_config config, unsigned long seeds)
{
    struct history history = row->history;
    struct history_record record = {0};
    history.config = config;
    history.changes = 200;
    history.rebalance = true;
    for (history.seed = 1; history.seed <= seeds; history.seed++) {
        history_run(&history, &record);
    }
    assert(record.unsound == 0 && record.bystanders == 0);
    printf("%-36s %7u %7u %7.2f%% %9.2f%% %8.2f%% %7.2f%% %7u %7.0f ms\n", row->title,
           record.changes, record.uneven, 100 * record.worst_share, 100 * record.worst_rebalanced,
           100 * record.worst_movement, 100 * record.worst_excess, record.most_vnodes,
           record.slowest_ms);
    fflush(stdout);
}

int main(int argc, char **argv)
{
    const size_t row_count = sizeof ROWS / sizeof *ROWS;
    const unsigned long seeds = argc > 1 ? strtoul(argv[1], NULL, 10) : 10;
    const unsigned long vnodes = argc > 2 ? strtoul(argv[2], NULL, 10) : RING_BALANCED_VNODES;
    const unsigned long only = argc > 3 ? strtoul(argv[3], NULL, 10) : 0;
    const struct ring_config config = {RING_BALANCED, 3, (uint32_t)vnodes};
    if (seeds == 0 || ring_check_config(&config) || only > row_count) {
        fputs("usage: ring_survey [SEEDS [VNODES [ROW]]]\n", stderr);
        return 2;
    }
    printf("%-36s %7s %7s %8s %10s %9s %8s %7s %10s\n", "history", "changes", "over 1%", "worst",
           "rebalanced", "movement", "excess", "vnodes", "slowest");
    for (size_t i = 0; i < row_count; i++) {
        if (only == 0 || only == i + 1) {
            survey(&ROWS[i], config, seeds);
        }
    }
    return 0;
}
