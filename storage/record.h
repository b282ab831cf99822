/* A record: one version of one key, live or deleted. */
#ifndef STORAGE_RECORD_H
#define STORAGE_RECORD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum {
    RECORD_MAX_KEY = 4 * 1024,
    RECORD_MAX_VALUE = 16 * 1024 * 1024,
};

/* Orders the writes of a key. All zeros stands for "never written". */
struct version {
    uint64_t counter;
    uint64_t writer; /* differs for every write, and so breaks ties */
    bool tombstone;  /* expiry turns a value into a tombstone of the same counter and writer */
};

/* The key and value are borrowed. */
struct record {
    uint64_t position; /* on the ring; storage takes it on trust */
    const uint8_t *key;
    size_t key_size;
    const uint8_t *value;
    size_t value_size; /* 0 for a tombstone */
    struct version version;
    /* A value: when it expires, in Unix milliseconds, or 0 for never.
     * A tombstone: the era in which this replica stored it, which replicas need not agree on. */
    uint64_t date;
};

static inline int version_compare(const struct version *a, const struct version *b)
{
    if (a->counter != b->counter) {
        return a->counter < b->counter ? -1 : 1;
    }
    if (a->writer != b->writer) {
        return a->writer < b->writer ? -1 : 1;
    }
    return (int)a->tombstone - (int)b->tombstone;
}

/* Ring order: by position, and by the key's bytes where two keys share one. */
static inline int record_order(const struct record *a, const struct record *b)
{
    if (a->position != b->position) {
        return a->position < b->position ? -1 : 1;
    }
    size_t shared = a->key_size < b->key_size ? a->key_size : b->key_size;
    int order = shared > 0 ? memcmp(a->key, b->key, shared) : 0;
    return order != 0 ? order : (a->key_size > b->key_size) - (a->key_size < b->key_size);
}

/* The SplitMix64 finaliser. */
static inline uint64_t record_mix(uint64_t x)
{
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9U;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebU;
    return x ^ (x >> 31);
}

/* Names this version of this key. No two writes share a version, so key and value can stay out.
 * Nodes compare fingerprints and their sums, which makes the formula part of the wire format. */
static inline uint64_t record_fingerprint(const struct record *record)
{
    uint64_t hash = record_mix(record->position + 0x9e3779b97f4a7c15U);
    hash = record_mix(hash ^ record->version.counter);
    hash = record_mix(hash ^ record->version.writer);
    return record_mix(hash + record->version.tombstone);
}

#endif
