/* A group is one reply that sums up many requests, such as those of a DEL with many keys. */
#ifndef NODE_RESP_GROUP_H
#define NODE_RESP_GROUP_H

#include "node/resp/command.h"
#include "node/resp/replies.h"

/* Takes a place in line and makes it the call's group. Once the group is sealed and every request
 * is answered, `conclude` writes the reply, unless a failure is written instead. */
struct resp_reply *resp_group_open(struct resp_call *call,
                                   void (*conclude)(struct resp_reply *group));
void resp_group_conclude_with_ok(struct resp_reply *group);
void resp_group_conclude_with_hits(struct resp_reply *group);

/* A get without its value, a put or a del. */
void resp_group_request(struct resp_reply *group, const struct message *request);
/* Notes a failure. Only the first is reported. */
void resp_group_fail(struct resp_reply *group, enum ringkv_status status, struct bytes text);
/* Counts off one of the tally's open requests. After the last, `group` is gone. */
void resp_group_count_off(struct resp_reply *group);
/* No more requests will come, and the call lets go of the group. */
void resp_group_seal(struct resp_reply *group);

#endif
