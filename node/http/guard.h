/* Which requests the HTTP port takes. */
#ifndef NODE_HTTP_GUARD_H
#define NODE_HTTP_GUARD_H

#include "node/http/answer.h"
#include "node/http/http.h"

struct guard {
    const struct http_hooks *hooks;
    bool on_loopback;
};

/* Looks at the headers alone. If it returns false, the caller owns `refusal`. */
bool guard_admits(const struct guard *guard, struct MHD_Connection *connection, const char *method,
                  const char *path, struct answer *refusal);

#endif
