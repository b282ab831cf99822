#include "node/http/answer.h"

#include <stdarg.h>
#include <stdio.h>

/* Trusted types make the browser itself refuse to turn a string into markup. */
#define POLICY                                                                                     \
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "                    \
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "            \
    "require-trusted-types-for 'script'"

void answer_drop(struct answer *answer)
{
    if (answer->response != NULL) {
        MHD_destroy_response(answer->response);
        answer->response = NULL;
    }
}

struct answer answer_with_header(struct answer answer, const char *name, const char *value)
{
    if (answer.response != NULL &&
        MHD_add_response_header(answer.response, name, value) != MHD_YES) {
        answer_drop(&answer);
    }
    return answer;
}

struct answer answer_of(unsigned code, const char *content_type, struct bytes body)
{
    struct answer answer = {
        code, MHD_create_response_from_buffer(body.size, (void *)body.data, MHD_RESPMEM_MUST_COPY)};
    answer = answer_with_header(answer, "Content-Type", content_type);
    answer = answer_with_header(answer, "Content-Security-Policy", POLICY);
    answer = answer_with_header(answer, "X-Content-Type-Options", "nosniff");
    answer = answer_with_header(answer, "Cross-Origin-Resource-Policy", "same-origin");
    return answer_with_header(answer, "Cache-Control", "no-store");
}

struct answer answer_line(unsigned code, const char *format, ...)
{
    char line[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    size_t length = strlen(line);
    line[length] = '\n';
    return answer_of(code, "text/plain; charset=utf-8",
                     (struct bytes){(const uint8_t *)line, length + 1});
}

enum MHD_Result answer_send(struct MHD_Connection *connection, struct answer answer)
{
    enum MHD_Result result = answer.response != NULL
                                 ? MHD_queue_response(connection, answer.code, answer.response)
                                 : MHD_NO;
    answer_drop(&answer);
    return result;
}
