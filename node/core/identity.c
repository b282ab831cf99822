#include <inttypes.h>
#include <stdio.h>

#include "node/core/state.h"

enum {
    IDENTITY_FORMAT = 1,
    RETRY_MS = 1000,
};

/* clang-format off */
#define IDENTITY_FIELDS(F, s) \
    F(s, UINT, format) F(s, UINT, node_id) F(s, BYTES, name) F(s, UINT, incarnation) \
    F(s, BOOL, has_left)
/* clang-format on */
CODEC_STRUCT(stored_identity, IDENTITY_FIELDS);
CODEC_LAYOUT(stored_identity, IDENTITY_FIELDS);

static bool read_stored(struct core *core, struct bytes encoded, struct verdict *verdict)
{
    struct stored_identity stored;
    enum ringkv_status status =
        codec_decode(core->reader, &stored_identity_layout, encoded, &stored);
    if (status == RINGKV_OK && stored.format != IDENTITY_FORMAT) {
        return refuse(verdict, RINGKV_MALFORMED,
                      "the node's identity has format %" PRIu64
                      ", and this ringkv reads format %d; use the version that wrote it",
                      stored.format, IDENTITY_FORMAT);
    }
    if (status != RINGKV_OK || stored.node_id == 0 ||
        !bytes_to_text(stored.name, core->identity.name, sizeof core->identity.name)) {
        return refuse(
            verdict, RINGKV_DAMAGED,
            "the node's identity cannot be read; start it on an empty folder with --replace");
    }
    core->identity.node_id = stored.node_id;
    core->keeper.incarnation = stored.incarnation;
    core->keeper.has_left = stored.has_left;
    return true;
}

bool identity_load(struct core *core, const struct core_options *options, struct verdict *verdict)
{
    struct bytes encoded;
    if (core_get_slot(core, STORE_IDENTITY, &encoded) && !read_stored(core, encoded, verdict)) {
        return false;
    }
    core->keeper.incarnation++;

    const char *name = options->name;
    bool same_name = name != NULL && strcmp(name, core->identity.name) == 0;
    if (core_get_slot(core, STORE_CLUSTER, &encoded)) {
        return name == NULL || same_name ||
               refuse(verdict, RINGKV_INVALID,
                      "the data folder belongs to node %s, not %s; pass --name %s, or use another "
                      "folder",
                      core->identity.name, name, core->identity.name);
    }
    if (options->start == CORE_RESTART) {
        return refuse(verdict, RINGKV_INVALID,
                      "the data folder belongs to no cluster yet; pass --init to found one, or "
                      "--join HOST:PORT to join one");
    }
    const char *problem = name != NULL ? ring_check_name(name) : "a new node needs --name";
    if (problem != NULL) {
        return refuse(verdict, RINGKV_INVALID, "%s", problem);
    }
    /* A joiner that was stopped before its answer came may be in the queue, so it keeps its id. */
    if (!same_name) {
        core->identity.node_id = core_random_id(core);
        snprintf(core->identity.name, sizeof core->identity.name, "%s", name);
    }
    return true;
}

static void on_synced(struct core *core, struct call *call, const struct message *reply)
{
    (void)call;
    core->keeper.stored = call_status(reply) == RINGKV_OK;
    core_wake_at(core, core->now_ms);
}

void identity_store(struct core *core)
{
    struct identity_keeper *keeper = &core->keeper;
    struct stored_identity stored = {
        .format = IDENTITY_FORMAT,
        .node_id = core->identity.node_id,
        .name = bytes_of_text(core->identity.name),
        .incarnation = keeper->incarnation,
        .has_left = keeper->has_left,
    };
    keeper->stored = false;
    keeper->retry_at_ms = core->now_ms + RETRY_MS;
    call_cancel(&keeper->sync);
    if (core_set_slot(core, STORE_IDENTITY, &stored_identity_layout, &stored)) {
        keeper->sync.done = on_synced;
        call_await_sync(core, &keeper->sync);
    }
}

void identity_tick(struct core *core)
{
    struct identity_keeper *keeper = &core->keeper;
    /* Writing it again is also how an idle node finds out that its disk has room once more. */
    bool wanted = !keeper->stored || core->syncs.error != 0;
    if (wanted && !call_is_open(&keeper->sync) && core_is_due(core, keeper->retry_at_ms)) {
        identity_store(core);
    }
}
