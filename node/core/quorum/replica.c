#include "node/core/state.h"

enum {
    LOAD_WINDOW_MS = 200,
    SMALL_WRITE_BYTES = 16 * 1024,
    ALLOWANCE_BYTES = 1024 * 1024,
    WRITE_OVERHEAD_BYTES = 64, /* so that the allowance bounds the number of writes too */
};

uint64_t replica_stored_floor(struct core *core)
{
    struct bytes floor;
    bool stored = core_get_slot(core, STORE_PURGE_FLOOR, &floor) && floor.size == 8;
    return stored ? bytes_read_number(floor.data, 8) : 0;
}

bool replica_load(struct core *core, struct verdict *verdict)
{
    struct bytes floor;
    if (core_get_slot(core, STORE_PURGE_FLOOR, &floor) && floor.size != 8) {
        return refuse(verdict, RINGKV_MALFORMED, "the stored purge floor has an unknown format");
    }
    core->replica.purge_floor = replica_stored_floor(core);
    return true;
}

void replica_raise_floor(struct core *core, uint64_t counter)
{
    /* Written even if unchanged: the group that raised it last may have failed. */
    uint8_t floor[8];
    core->replica.purge_floor = max_u64(core->replica.purge_floor, counter);
    bytes_write_number(floor, sizeof floor, core->replica.purge_floor);
    core->store->ops->set_slot(core->store, STORE_PURGE_FLOOR, floor, sizeof floor);
}

enum ringkv_status replica_admit(struct core *core, uint64_t from, uint64_t epoch, uint64_t era)
{
    const struct cluster *cluster = core->cluster;
    if (epoch != cluster->epoch || era > cluster->era || cluster_era_is_fenced(cluster, era)) {
        adoption_sync_with(core, from, epoch > cluster->epoch || era > cluster->era);
        return RINGKV_OUT_OF_STEP;
    }
    if (core->adoption.stored.epoch != epoch || core->adoption.stored.era < era) {
        return core->syncs.error != 0 ? RINGKV_DISK_FAILED : RINGKV_BUSY;
    }
    return RINGKV_OK;
}

void replica_put(struct core *core, const struct record *record)
{
    struct record stamped = *record;
    if (record->version.tombstone) {
        stamped.date = core->cluster->era;
    }
    sweep_note(&core->sweep, record);
    core->store->ops->put(core->store, &stamped);
}

void replica_note_client(struct core *core)
{
    struct client_load *load = &core->replica.client_load;
    uint64_t window = core->now_ms / LOAD_WINDOW_MS;
    if (window != load->window) {
        *load = (struct client_load){.window = window,
                                     .previous = window == load->window + 1 ? load->count : 0};
    }
    load->count++;
}

uint64_t replica_client_rate(const struct core *core)
{
    const struct client_load *load = &core->replica.client_load;
    uint64_t age = core->now_ms / LOAD_WINDOW_MS - load->window;
    uint64_t count = age == 0 ? max_u64(load->count, load->previous) : age == 1 ? load->count : 0;
    return count * 1000 / LOAD_WINDOW_MS;
}

static struct store_query query_of(uint64_t position, const struct message_read *request)
{
    return (struct store_query){.position = position,
                                .key = request->key.data,
                                .key_size = request->key.size,
                                .known = {request->known_counter, request->known_writer, false},
                                .for_get = request->value_limit > 0};
}

struct message_copy replica_read(struct core *core, uint64_t from, uint64_t position,
                                 const struct message_read *request)
{
    struct message_copy copy = {.status = replica_admit(core, from, request->epoch, request->era),
                                .purge_floor = core->replica.purge_floor};
    if (copy.status != RINGKV_OK) {
        return copy;
    }
    struct store_query query = query_of(position, request);
    struct record record;
    enum store_lookup lookup = core->store->ops->query(core->store, &query, &record);
    if (lookup == STORE_DAMAGED) {
        heal_report(core, position);
        copy.status = RINGKV_DAMAGED;
    } else if (lookup == STORE_KNOWN) {
        copy.counter = query.known.counter;
        copy.writer = query.known.writer;
    } else if (lookup == STORE_FOUND) {
        copy.counter = record.version.counter;
        copy.writer = record.version.writer;
        copy.tombstone = record.version.tombstone;
        copy.expires_at_ms = copy.tombstone ? 0 : record.date;
        copy.value_size = record.value_size;
        if (record.value_size <= request->value_limit &&
            version_compare(&record.version, &query.known) > 0) {
            copy.value = (struct bytes){record.value, record.value_size};
        }
    }
    return copy;
}

/* Large writes wait in their links, and take the disk's room the moment that there is any. So each
 * leaves an allowance for the small ones behind it, which a flood would otherwise shut out. */
static bool claim_room(struct core *core, size_t size)
{
    size_t *allowance = &core->replica.allowance_bytes;
    if (syncs_have_room(core)) {
        if (size > SMALL_WRITE_BYTES) {
            *allowance = ALLOWANCE_BYTES;
        }
        return true;
    }
    if (size > SMALL_WRITE_BYTES || size + WRITE_OVERHEAD_BYTES > *allowance) {
        return false;
    }
    *allowance -= size + WRITE_OVERHEAD_BYTES;
    return true;
}

enum ringkv_status replica_write(struct core *core, uint64_t from, uint64_t position,
                                 const struct message_write *request)
{
    if (request->key.size > RECORD_MAX_KEY || request->value.size > RECORD_MAX_VALUE) {
        return RINGKV_TOO_LARGE;
    }
    enum ringkv_status status = replica_admit(core, from, request->epoch, request->era);
    if (status != RINGKV_OK) {
        return status;
    }
    if (!claim_room(core, request->key.size + request->value.size)) {
        return RINGKV_BUSY;
    }
    struct record record = {
        .position = position,
        .key = request->key.data,
        .key_size = request->key.size,
        .value = request->value.data,
        .value_size = request->tombstone ? 0 : request->value.size,
        .version = {request->counter, request->writer, request->tombstone},
        .date = request->expires_at_ms,
    };
    replica_put(core, &record);
    heal_note_write(core, position);
    return RINGKV_OK;
}

void replica_prefetch(struct core *core, const struct store_query *queries, size_t count)
{
    if (count > 1 && core->store->ops->prefetch != NULL) {
        core->store->ops->prefetch(core->store, queries, count);
    }
}

static void answer_reads(struct core *core, size_t count)
{
    assert(count > 0);
    struct replica *replica = &core->replica;
    struct store_query queries[REPLICA_BATCH] = {0};
    for (size_t i = 0, at = 0; i < count; i++) {
        struct bytes *key = &replica->reads[i].request.key;
        key->data = key->size > 0 ? replica->read_keys.data + at : NULL;
        at += key->size;
        queries[i] = query_of(ring_position(key->data, key->size), &replica->reads[i].request);
    }
    replica_prefetch(core, queries, count);
    for (size_t i = 0; i < count; i++) {
        const struct waiting_read *read = &replica->reads[i];
        struct message reply;
        reply.type = MESSAGE_COPY;
        reply.id = read->message_id;
        reply.copy = replica_read(core, read->from, queries[i].position, &read->request);
        send_reply(core, read->from, &reply);
    }
}

void replica_answer_reads(struct core *core)
{
    struct replica *replica = &core->replica;
    /* Without memory for the keys the reads are lost, and will be asked again. */
    if (replica->read_count > 0 && !replica->read_keys.failed) {
        answer_reads(core, replica->read_count);
    }
    replica->read_count = 0;
    buffer_clear(&replica->read_keys);
}

void replica_on_read(struct core *core, uint64_t from, const struct message *message)
{
    struct replica *replica = &core->replica;
    struct bytes key = message->read.key;
    if (key.size > RECORD_MAX_KEY) {
        return; /* no coordinator sends this */
    }
    replica_note_client(core);
    replica->reads[replica->read_count++] = (struct waiting_read){from, message->id, message->read};
    buffer_append(&replica->read_keys, key.data, key.size);
    if (replica->read_count == REPLICA_BATCH) {
        replica_answer_reads(core);
    }
}

void replica_on_write(struct core *core, uint64_t from, const struct message *message)
{
    const struct message_write *request = &message->write;
    replica_note_client(core);
    enum ringkv_status status =
        replica_write(core, from, ring_position(request->key.data, request->key.size), request);
    if (status == RINGKV_OK && !syncs_acknowledge(core, from, message->id)) {
        status = RINGKV_NO_MEMORY;
    }
    if (status != RINGKV_OK) {
        send_message(
            core, from,
            &(struct message){.type = MESSAGE_WRITTEN, .id = message->id, .written = {status}});
    }
}
