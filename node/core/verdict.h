/* A status together with the sentence that explains it to a person. */
#ifndef NODE_CORE_VERDICT_H
#define NODE_CORE_VERDICT_H

#include "node/core/core.h"

struct verdict {
    enum ringkv_status status;
    char text[400];
};

/* Sets the verdict. Returns false, for `return refuse(...)`. */
bool refuse(struct verdict *verdict, enum ringkv_status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
bool refuse_for_memory(struct verdict *verdict);

/* Answers a request of any type with a failure, in the kind of reply that it expects. */
void verdict_reply(const struct verdict *verdict, enum message_type request_type,
                   uint64_t request_id, const struct core_caller *caller);

#endif
