/* Sending to other nodes, and matching their replies to requests. */
#ifndef NODE_CORE_CALLS_H
#define NODE_CORE_CALLS_H

#include <sys/queue.h>

#include "node/core/core.h"

struct call;

/* `reply` is NULL if the request timed out or its connection failed. Never called from inside the
 * function that opened the call. */
typedef void call_done(struct core *core, struct call *call, const struct message *reply);

/* Lives inside its owner, which sets `done` and `owner`, and cancels the call before freeing it. */
struct call {
    call_done *done;
    void *owner;
    uint64_t id; /* 0 unless open */
    uint64_t to;
    uint64_t deadline_ms;
    enum message_type reply_type;
    LIST_ENTRY(call) in_bucket;
    LIST_ENTRY(call) in_open;
};

LIST_HEAD(call_list, call);

enum {
    CALL_BUCKETS = 4096
};
#define CALL_NO_TIMEOUT UINT64_MAX

struct calls {
    uint64_t last_id; /* starts at random, so that no reply to an earlier process matches */
    struct call_list open;
    struct call_list buckets[CALL_BUCKETS];
    struct buffer to_self; /* frames, delivered at the next tick */
    struct codec_reader *self_reader;
};

/* One way, to any node including this one. False if it was dropped at once. */
bool send_message(struct core *core, uint64_t to, const struct message *message);

/* For a reply that may be large: if the link has no room for it, says RINGKV_BUSY instead. */
bool send_reply(struct core *core, uint64_t to, const struct message *reply);

/* Sets request->id. An open call keeps its id, so a reply to either copy of the request ends it. */
void call_send(struct core *core, struct call *call, uint64_t to, struct message *request,
               uint64_t timeout_ms);
/* Ends the call with a `written` once the changes just made to the store have finished. */
void call_await_sync(struct core *core, struct call *call);
/* Does nothing to a call that is not open. */
void call_cancel(struct call *call);

static inline bool call_is_open(const struct call *call)
{
    return call->id != 0;
}

/* The status of any reply, or RINGKV_UNAVAILABLE for none. */
static inline enum ringkv_status call_status(const struct message *reply)
{
    /* Every reply begins with its status. */
    return reply != NULL ? (enum ringkv_status)reply->written.status : RINGKV_UNAVAILABLE;
}

void calls_receive(struct core *core, uint64_t from, const struct message *reply);
void calls_link_failed(struct core *core, uint64_t to);
void calls_tick(struct core *core);

#endif
