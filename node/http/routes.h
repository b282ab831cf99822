/* What each path answers with (docs/monitoring.md). The caller owns the answers. */
#ifndef NODE_HTTP_ROUTES_H
#define NODE_HTTP_ROUTES_H

#include "node/http/answer.h"
#include "node/http/http.h"

/* The one path whose answer has to wait for other nodes. */
#define ROUTES_STATUS "/status"

/* Whether the path needs no password. */
bool routes_is_public(const char *path);

/* For everything but ROUTES_STATUS on a node that runs. */
struct answer routes_answer(const struct http_node *node, struct MHD_Connection *connection,
                            const char *path);
/* From the core's reply to ask_status. */
struct answer routes_answer_status(const struct message *reply);

#endif
