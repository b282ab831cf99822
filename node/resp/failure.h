/* The core's failures as Redis errors.
 *
 * Clients repeat a command by themselves when its error begins with TRYAGAIN, so only a command
 * that certainly changed nothing may get that code. Any other write gets UNCERTAIN. */
#ifndef NODE_RESP_FAILURE_H
#define NODE_RESP_FAILURE_H

#include "node/resp/replies.h"

/* `text` is the core's sentence, and may be empty. */
void resp_write_failure(struct buffer *out, enum ringkv_status status, struct bytes text);
/* For a command of many requests, of which at least one has failed. */
void resp_write_tally_failure(struct buffer *out, const struct resp_tally *tally,
                              struct bytes text);

#endif
