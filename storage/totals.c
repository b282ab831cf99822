#include "storage/totals.h"

static inline void add_times(struct totals *totals, const struct totals *other, uint64_t factor)
{
    totals->summary.digest += factor * other->summary.digest;
    totals->summary.keys += factor * other->summary.keys;
    totals->summary.bytes += factor * other->summary.bytes;
    totals->summary.expiring += factor * other->summary.expiring;
    totals->summary.tombstones += factor * other->summary.tombstones;
    totals->summary.tombstone_bytes += factor * other->summary.tombstone_bytes;
    totals->damaged += factor * other->damaged;
}

void totals_add(struct totals *totals, const struct totals *other)
{
    add_times(totals, other, 1);
}

void totals_subtract(struct totals *totals, const struct totals *other)
{
    add_times(totals, other, UINT64_MAX);
}

void totals_add_record(struct totals *totals, const struct record *record)
{
    struct store_summary *summary = &totals->summary;
    summary->digest += record_fingerprint(record);
    if (record->version.tombstone) {
        summary->tombstones++;
        summary->tombstone_bytes += record->key_size;
    } else {
        summary->keys++;
        summary->bytes += record->key_size + record->value_size;
        summary->expiring += record->date != 0;
    }
}

void totals_add_cell(struct totals *totals, const struct cell *cell)
{
    for (size_t i = 0; i < cell->count; i++) {
        totals_add_record(totals, &cell->entries[i].record);
    }
    totals->damaged += cell_is_damaged(cell);
}

void totals_table_add(struct totals_table *table, size_t bucket, const struct totals *change)
{
    totals_add(&table->buckets[bucket], change);
    totals_add(&table->sections[bucket / BUCKETS_PER_SECTION], change);
    totals_add(&table->all, change);
}

void totals_table_set(struct totals_table *table, size_t bucket, const struct totals *totals)
{
    /* Not writing what is already there leaves the pages of an empty table unallocated. */
    if (memcmp(totals, &table->buckets[bucket], sizeof *totals) != 0) {
        struct totals change = *totals;
        totals_subtract(&change, &table->buckets[bucket]);
        totals_table_add(table, bucket, &change);
    }
}

void totals_table_clear(struct totals_table *table, size_t first, size_t end)
{
    while (first < end) {
        if (totals_are_empty(&table->sections[first / BUCKETS_PER_SECTION])) {
            first += BUCKETS_PER_SECTION - first % BUCKETS_PER_SECTION;
        } else {
            totals_table_set(table, first++, &(struct totals){0});
        }
    }
}

void totals_table_sum(const struct totals_table *table, size_t first, size_t end,
                      struct totals *sum)
{
    while (first < end) {
        if (first % BUCKETS_PER_SECTION == 0 && end - first >= BUCKETS_PER_SECTION) {
            totals_add(sum, &table->sections[first / BUCKETS_PER_SECTION]);
            first += BUCKETS_PER_SECTION;
        } else {
            totals_add(sum, &table->buckets[first]);
            first++;
        }
    }
}
