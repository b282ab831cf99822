/* Latencies in fixed memory, with every percentile within 1% of the truth. All zeros is empty. */
#ifndef CLIENT_CLI_BENCH_HISTOGRAM_H
#define CLIENT_CLI_BENCH_HISTOGRAM_H

#include <stdint.h>

enum {
    HISTOGRAM_STEP_BITS = 7, /* 128 buckets for each power of two */
    HISTOGRAM_BUCKETS = (64 - HISTOGRAM_STEP_BITS + 1) << HISTOGRAM_STEP_BITS,
};

struct histogram {
    uint64_t count;
    uint64_t max;
    uint64_t buckets[HISTOGRAM_BUCKETS];
};

void histogram_add(struct histogram *histogram, uint64_t sample);

/* A value that at least this fraction of the samples do not exceed; it errs upward. 0 if empty. */
uint64_t histogram_percentile(const struct histogram *histogram, double fraction);

#endif
