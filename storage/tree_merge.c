#include "storage/tree_merge.h"

#include "storage/array.h"

#include <errno.h>

enum {
    NO_CHUNK = BUCKET_COUNT,
    NODE_OVERHEAD = 18, /* LMDB's bytes for each value: a header, the key and a pointer */
    PREFETCH_DISTANCE = 8,
};

struct merge {
    const struct tree *tree;
    struct tree_slice *slice;
    MDB_txn *txn;
    MDB_cursor *cursor;
    size_t page_size;
    size_t budget_bytes;
    size_t spent_bytes;
    size_t next_span;
    bool stopped;
    struct cell cell;
    uint8_t *scratch;
    size_t scratch_capacity;

    /* The totals around the position that the merge has reached. */
    size_t chunk;
    struct totals totals[TREE_BUCKETS_PER_CHUNK];
    bool recount[TREE_BUCKETS_PER_CHUNK]; /* damage hides what to subtract */
};

static int load_cell(struct cell *cell, const struct tree_value *value)
{
    cell_start(cell, value->position);
    cell_add_stored(cell, value->bytes, value->size);
    return cell->incomplete ? ENOMEM : 0;
}

static int recount_bucket(struct merge *merge, size_t bucket, struct totals *out)
{
    *out = (struct totals){0};
    struct tree_value value;
    int error = tree_seek(merge->cursor, bucket_first(bucket), &value);
    while (error == 0 && value.position <= bucket_last(bucket)) {
        error = load_cell(&merge->cell, &value);
        if (error == 0) {
            totals_add_cell(out, &merge->cell);
            error = tree_next(merge->cursor, &value);
        }
    }
    return error == ENOENT ? 0 : error;
}

static int save_totals(struct merge *merge)
{
    if (merge->chunk == NO_CHUNK) {
        return 0;
    }
    for (size_t i = 0; i < TREE_BUCKETS_PER_CHUNK; i++) {
        size_t bucket = merge->chunk * TREE_BUCKETS_PER_CHUNK + i;
        int error = merge->recount[i] ? recount_bucket(merge, bucket, &merge->totals[i]) : 0;
        if (error != 0) {
            return error;
        }
    }
    merge->spent_bytes += merge->page_size / 2;
    struct record state = {.position = TREE_KEY_TOTALS + merge->chunk,
                           .value = (const uint8_t *)merge->totals,
                           .value_size = sizeof merge->totals};
    return tree_write_state(merge->tree, merge->txn, &state);
}

/* Notes that a position changed from `before` to `after`. May use the cursor and the cell. */
static int count_change(struct merge *merge, uint64_t position, const struct totals *before,
                        const struct totals *after)
{
    size_t chunk = bucket_of(position) / TREE_BUCKETS_PER_CHUNK;
    if (chunk != merge->chunk) {
        int error = save_totals(merge);
        if (error != 0) {
            return error;
        }
        merge->chunk = chunk;
        error = tree_read_totals(merge->tree, merge->txn, chunk, merge->totals);
        for (size_t i = 0; i < TREE_BUCKETS_PER_CHUNK; i++) {
            merge->recount[i] = error != 0 && error != ENOENT;
        }
    }
    size_t index = bucket_of(position) % TREE_BUCKETS_PER_CHUNK;
    totals_subtract(&merge->totals[index], before);
    totals_add(&merge->totals[index], after);
    merge->recount[index] |= before->damaged != 0;
    return 0;
}

/* Ends the slice just before the position if the budget is spent. */
static bool stop_before(struct merge *merge, uint64_t position)
{
    if (merge->spent_bytes >= merge->budget_bytes && position > merge->slice->first) {
        merge->slice->last = position - 1;
        merge->stopped = true;
    }
    return merge->stopped;
}

static int delete_span(struct merge *merge, uint64_t first, uint64_t last)
{
    for (bool at_edge = true;; at_edge = false) {
        struct tree_value value;
        int error = tree_seek(merge->cursor, first, &value);
        if (error != 0 || value.position > last || stop_before(merge, value.position)) {
            return error == ENOENT ? 0 : error;
        }
        /* Emptied pages are reused at once, so past the edges this mostly bounds the time taken. */
        merge->spent_bytes += (at_edge ? 2 * merge->page_size : 0) + value.size + NODE_OVERHEAD;
        struct totals before = {0};
        error = load_cell(&merge->cell, &value);
        totals_add_cell(&before, &merge->cell);
        if (error == 0) {
            error = tree_error(mdb_cursor_del(merge->cursor, 0));
        }
        if (error == 0) {
            error = count_change(merge, value.position, &before, &(struct totals){0});
        }
        if (error != 0) {
            return error;
        }
    }
}

static int delete_dropped_through(struct merge *merge, uint64_t position)
{
    struct span_set *dropped = &merge->slice->dropped;
    int error = 0;
    while (error == 0 && !merge->stopped && merge->next_span < dropped->count &&
           dropped->spans[merge->next_span].first <= position) {
        struct position_span *span = &dropped->spans[merge->next_span];
        if (span->last <= position) {
            error = delete_span(merge, span->first, span->last);
            merge->next_span++;
        } else {
            error = delete_span(merge, span->first, position);
            span->first = position + 1;
        }
    }
    return error;
}

/* Where the cursor's key is in memory, or 0. LMDB does not say how many pages a transaction has
 * copied, but a key that moves by more than a page has been copied with its page. */
static uintptr_t cursor_address(MDB_cursor *cursor)
{
    MDB_val key;
    return mdb_cursor_get(cursor, &key, NULL, MDB_GET_CURRENT) == 0 ? (uintptr_t)key.mv_data : 0;
}

static int put_value(struct merge *merge, uint64_t position, MDB_val *value, unsigned flags)
{
    uintptr_t before = flags == MDB_APPEND ? 0 : cursor_address(merge->cursor);
    int result =
        mdb_cursor_put(merge->cursor, &(MDB_val){sizeof position, &position}, value, flags);
    if (result != 0) {
        return tree_error(result);
    }
    size_t size = value->mv_size + NODE_OVERHEAD;
    uintptr_t after = before == 0 ? 0 : cursor_address(merge->cursor);
    if ((after > before ? after - before : before - after) > merge->page_size) {
        merge->spent_bytes += merge->page_size;
    }
    /* Pages that split are half full; a large value is rounded up to whole pages. */
    merge->spent_bytes += size + (size < merge->page_size ? size : merge->page_size);
    return 0;
}

/* `newest` is the last entry that the journal gave the cell. */
static int write_cell(struct merge *merge, const uint8_t *newest, unsigned flags)
{
    const struct cell *cell = &merge->cell;
    MDB_val value = {.mv_size = cell_stored_size(cell)};
    if (value.mv_size == 0) {
        if (flags != MDB_CURRENT) {
            return 0;
        }
        uintptr_t before = cursor_address(merge->cursor);
        int error = tree_error(mdb_cursor_del(merge->cursor, 0));
        uintptr_t after = cursor_address(merge->cursor);
        bool copied = (after > before ? after - before : before - after) > merge->page_size;
        merge->spent_bytes += NODE_OVERHEAD + (copied ? merge->page_size : 0);
        return error;
    }
    if (cell->count == 1 && cell->damage == 0 && cell->entries[0].bytes == newest) {
        value.mv_data = (void *)newest;
    } else {
        /* Some of the bytes may lie in the very page that is about to change. */
        uint8_t *scratch =
            array_reserve(merge->scratch, &merge->scratch_capacity, value.mv_size, 1);
        if (scratch == NULL) {
            return ENOMEM;
        }
        merge->scratch = scratch;
        cell_store(cell, scratch);
        value.mv_data = scratch;
    }
    return put_value(merge, cell->position, &value, flags);
}

/* Merges the next item, and any others of its position. */
static int merge_position(struct merge *merge, uint64_t position)
{
    struct tree_slice *slice = merge->slice;
    struct tree_value value;
    int error = tree_seek(merge->cursor, position, &value);
    if (error != 0 && error != ENOENT) {
        return error;
    }
    unsigned flags = error == ENOENT ? MDB_APPEND : value.position == position ? MDB_CURRENT : 0;
    cell_start(&merge->cell, position);
    if (flags == MDB_CURRENT) {
        cell_add_stored(&merge->cell, value.bytes, value.size);
    }
    struct totals before = {0};
    totals_add_cell(&before, &merge->cell);

    const uint8_t *newest = NULL;
    for (; slice->merged_items < slice->item_count &&
           slice->items[slice->merged_items].position == position;
         slice->merged_items++) {
        struct entry entry;
        if (cell_add_journaled(&merge->cell, &slice->items[slice->merged_items].place, &entry)) {
            slice->merged_bytes += entry.size;
            newest = entry.bytes;
        }
    }
    struct totals after = {0};
    totals_add_cell(&after, &merge->cell);
    error = merge->cell.incomplete ? ENOMEM : write_cell(merge, newest, flags);
    return error != 0 ? error : count_change(merge, position, &before, &after);
}

static int merge_items(struct merge *merge)
{
    struct tree_slice *slice = merge->slice;
    while (slice->merged_items < slice->item_count) {
        if (slice->merged_items + PREFETCH_DISTANCE < slice->item_count) {
            journal_place_prefetch(&slice->items[slice->merged_items + PREFETCH_DISTANCE].place);
        }
        uint64_t position = slice->items[slice->merged_items].position;
        /* The position's own deletion must not be committed without its items. */
        int error = position > 0 ? delete_dropped_through(merge, position - 1) : 0;
        if (error != 0 || merge->stopped || stop_before(merge, position)) {
            return error;
        }
        error = delete_dropped_through(merge, position);
        if (error == 0) {
            error = merge_position(merge, position);
        }
        if (error != 0) {
            return error;
        }
    }
    return delete_dropped_through(merge, slice->last);
}

static int save_state(struct merge *merge)
{
    struct tree_slice *slice = merge->slice;
    int error = save_totals(merge);
    for (size_t slot = 0; slot < STORE_SLOT_COUNT && error == 0; slot++) {
        if (slice->slots[slot].data != NULL) {
            struct record state = {.position = slot,
                                   .value = slice->slots[slot].data,
                                   .value_size = slice->slots[slot].size};
            error = tree_write_state(merge->tree, merge->txn, &state);
        }
    }
    if (error != 0) {
        return error;
    }
    if (!marks_advance(slice->marks, slice->first, slice->last, slice->location,
                       &slice->new_marks)) {
        return ENOMEM;
    }
    return tree_write_marks(merge->tree, merge->txn, &slice->new_marks, slice->salt);
}

int tree_merge(const struct tree *tree, struct tree_slice *slice, size_t budget_bytes)
{
    struct merge merge = {
        .tree = tree, .slice = slice, .budget_bytes = budget_bytes, .chunk = NO_CHUNK};
    MDB_stat status;
    int error = tree_error(mdb_env_stat(tree->env, &status));
    if (error == 0) {
        merge.page_size = status.ms_psize;
        error = tree_error(mdb_txn_begin(tree->env, NULL, 0, &merge.txn));
    }
    if (error == 0) {
        error = tree_error(mdb_cursor_open(merge.txn, tree->cells, &merge.cursor));
    }
    if (error == 0) {
        error = merge_items(&merge);
    }
    if (error == 0) {
        error = save_state(&merge);
    }
    if (error == 0) {
        error = tree_error(mdb_txn_commit(merge.txn));
    } else {
        mdb_txn_abort(merge.txn);
    }
    cell_free(&merge.cell);
    free(merge.scratch);
    return error;
}
