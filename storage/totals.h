/* Running totals for fixed buckets of positions, which make summaries cheap. */
#ifndef STORAGE_TOTALS_H
#define STORAGE_TOTALS_H

#include "storage/cell.h"
#include "storage/store.h"

enum {
    BUCKET_SHIFT = 48,
    BUCKET_COUNT = 1 << (64 - BUCKET_SHIFT),
    BUCKETS_PER_SECTION = 256,
};

struct totals {
    struct store_summary summary;
    uint64_t damaged; /* positions; a bucket that holds nothing but damage is not empty */
};

struct totals_table {
    struct totals buckets[BUCKET_COUNT];
    struct totals sections[BUCKET_COUNT / BUCKETS_PER_SECTION];
    struct totals all;
};

static inline size_t bucket_of(uint64_t position)
{
    return (size_t)(position >> BUCKET_SHIFT);
}

static inline uint64_t bucket_first(size_t bucket)
{
    return (uint64_t)bucket << BUCKET_SHIFT;
}

static inline uint64_t bucket_last(size_t bucket)
{
    return bucket_first(bucket) | UINT64_MAX >> (64 - BUCKET_SHIFT);
}

static inline bool totals_are_empty(const struct totals *totals)
{
    return (totals->summary.keys | totals->summary.tombstones | totals->damaged) == 0;
}

/* The arithmetic wraps, so a struct totals can also hold a change. */
void totals_add(struct totals *totals, const struct totals *other);
void totals_subtract(struct totals *totals, const struct totals *other);
void totals_add_record(struct totals *totals, const struct record *record);
void totals_add_cell(struct totals *totals, const struct cell *cell);

void totals_table_add(struct totals_table *table, size_t bucket, const struct totals *change);
void totals_table_set(struct totals_table *table, size_t bucket, const struct totals *totals);
/* These take buckets from `first` up to but not including `end`. */
void totals_table_clear(struct totals_table *table, size_t first, size_t end);
void totals_table_sum(const struct totals_table *table, size_t first, size_t end,
                      struct totals *sum);

#endif
