#include <stdlib.h>

#include "node/core/state.h"

enum {
    MAX_BACKLOG_BYTES = 16 * 1024 * 1024,
    MAX_WAITERS = 64 * 1024,
};

static bool grow(struct syncs *syncs)
{
    size_t capacity = syncs->capacity > 0 ? syncs->capacity * 2 : 64;
    struct sync_waiter *waiters = malloc(capacity * sizeof *waiters);
    if (waiters == NULL) {
        return false;
    }
    for (size_t i = 0; i < syncs->count; i++) {
        waiters[i] = syncs->waiters[(syncs->first + i) & (syncs->capacity - 1)];
    }
    free(syncs->waiters);
    syncs->waiters = waiters;
    syncs->capacity = capacity;
    syncs->first = 0;
    return true;
}

bool syncs_wait(struct core *core, struct sync_waiter waiter)
{
    struct syncs *syncs = &core->syncs;
    if (syncs->count == syncs->capacity && !grow(syncs)) {
        return false;
    }
    waiter.group = core->store->ops->open_group(core->store);
    syncs->waiters[(syncs->first + syncs->count++) & (syncs->capacity - 1)] = waiter;
    return true;
}

static void send_written(struct core *core, const struct sync_waiter *waiter, bool synced)
{
    struct message reply = {.type = MESSAGE_WRITTEN, .id = waiter->message_id};
    reply.written.status = synced ? RINGKV_OK : RINGKV_DISK_FAILED;
    if (waiter->to == core->identity.node_id) {
        calls_receive(core, waiter->to, &reply);
    } else {
        send_message(core, waiter->to, &reply);
    }
}

bool syncs_acknowledge(struct core *core, uint64_t to, uint64_t message_id)
{
    return syncs_wait(
        core, (struct sync_waiter){.done = send_written, .to = to, .message_id = message_id});
}

bool syncs_have_room(const struct core *core)
{
    return core->syncs.count < MAX_WAITERS &&
           core->store->ops->backlog(core->store) < MAX_BACKLOG_BYTES;
}

void syncs_finished(struct core *core, uint64_t group, int error)
{
    struct syncs *syncs = &core->syncs;
    if (error != 0 && syncs->error == 0) {
        core_log(core, CORE_ERROR,
                 "cannot write to the data folder: %s; refusing writes until "
                 "there is room",
                 strerror(error));
    } else if (error == 0 && syncs->error != 0) {
        core_log(core, CORE_INFO, "the data folder takes writes again");
        repair_everything(core);
    }
    syncs->error = error;

    while (syncs->count > 0 && syncs->waiters[syncs->first].group <= group) {
        struct sync_waiter waiter = syncs->waiters[syncs->first];
        syncs->first = (syncs->first + 1) & (syncs->capacity - 1);
        syncs->count--;
        waiter.done(core, &waiter, error == 0);
    }
}
