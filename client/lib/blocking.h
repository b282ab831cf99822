/* Waiting for requests, by running the handle's own loop. */
#ifndef CLIENT_LIB_BLOCKING_H
#define CLIENT_LIB_BLOCKING_H

#include "client/lib/request.h"

/* Every blocking call starts here: it checks that blocking is allowed, and empties kv->answer. */
enum ringkv_status blocking_begin(struct ringkv *kv);
/* Runs the loop once, and sleeps if there is nothing to do. Needs a request in flight. */
void blocking_step(struct ringkv *kv);

/* Copies what the caller wants of a successful reply. False without memory. */
typedef bool blocking_keeper(struct ringkv *kv, const struct message *reply, void *out);

/* Submits one request, once there is room, and waits for its end. */
enum ringkv_status blocking_call(struct ringkv *kv, const struct request_spec *spec,
                                 blocking_keeper *keep, void *out);

#endif
