/* The LMDB tree, and the owner's snapshot of it. Two databases have 64-bit keys: "cells" maps a
 * position to its entries, and "state" holds the slots, the marks and the buckets' totals.
 *
 * LMDB runs without its lock table. That is safe because there is one reader, and it moves to the
 * newest commit before the next write transaction begins.
 *
 * Functions that return an int give 0 or an errno value; EBADMSG means damage. */
#ifndef STORAGE_TREE_H
#define STORAGE_TREE_H

#include "storage/marks.h"
#include "storage/totals.h"

#include <lmdb.h>

enum {
    /* Keys of "state". Those below are the slots. */
    TREE_KEY_MARKS = 256, /* its counter is the journal's salt */
    TREE_KEY_TOTALS = 1024,
    TREE_BUCKETS_PER_CHUNK = 32, /* as many totals as fit in a value of half a page */
    TREE_CACHE_SIZE = 4096,
};

/* The tree's value for a position. Borrowed until the transaction changes or ends. */
struct tree_value {
    uint64_t position;
    const uint8_t *bytes;
    size_t size;
};

struct tree {
    MDB_env *env;
    MDB_dbi cells;
    MDB_dbi state;
    MDB_txn *snapshot;
    MDB_cursor *scan_cursor;
    MDB_cursor *point_cursor;
    /* A write asks for a key's version and soon stores it: the second lookup is answered here. */
    struct tree_cached {
        struct tree_value value;
        uint64_t generation;
    } cache[TREE_CACHE_SIZE];
    uint64_t generation; /* of the snapshot */
};

/* `tree` must be zeroed. Call tree_close even if it fails. */
int tree_open(struct tree *tree, const char *folder, bool create, uint64_t journal_start);
void tree_close(struct tree *tree);
/* Moves the snapshot to a merge that was committed. */
void tree_refresh(struct tree *tree);
/* Not while a merge runs. */
uint64_t tree_file_bytes(const struct tree *tree);

/* From the snapshot. The size is 0 if the position is absent. */
int tree_get(struct tree *tree, uint64_t position, struct tree_value *out);
/* The caller frees the marks. */
int tree_read_marks(const struct tree *tree, struct marks *out, uint64_t *salt);

/* The rest work in any transaction, and give ENOENT where there is nothing to find. */
int tree_seek(MDB_cursor *cursor, uint64_t position, struct tree_value *out);
int tree_next(MDB_cursor *cursor, struct tree_value *out);
int tree_read_state(const struct tree *tree, MDB_txn *txn, uint64_t key, struct record *out);
int tree_write_state(const struct tree *tree, MDB_txn *txn, const struct record *state);
int tree_write_marks(const struct tree *tree, MDB_txn *txn, const struct marks *marks,
                     uint64_t salt);
/* Fills `out` with zeros unless it returns 0. */
int tree_read_totals(const struct tree *tree, MDB_txn *txn, size_t chunk,
                     struct totals out[TREE_BUCKETS_PER_CHUNK]);

/* Turns an LMDB result into an errno value. */
int tree_error(int result);

#endif
