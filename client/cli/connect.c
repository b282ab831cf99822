#include "client/cli/connect.h"

#include "client/cli/output.h"

#include <stdlib.h>

static const char *named_servers(const struct call *call)
{
    const char *variable = getenv("RINGKV_SERVER");
    if (call_has(call, "server")) {
        return call_value(call, "server");
    }
    return variable != NULL && variable[0] != '\0' ? variable : NULL;
}

const char *connect_servers(const struct call *call)
{
    return named_servers(call) != NULL ? named_servers(call) : RINGKV_DEFAULT_SERVER;
}

bool connect_options(const struct call *call, struct ringkv_options *options)
{
    static const char *const names[] = {"one", "quorum", "all", NULL};
    static const enum ringkv_level levels[] = {RINGKV_LEVEL_ONE, RINGKV_LEVEL_QUORUM,
                                               RINGKV_LEVEL_ALL};
    size_t level = 1;
    *options = (struct ringkv_options){.size = sizeof *options};
    if (!call_choice(call, "consistency", names, &level)) {
        return false;
    }
    options->level = levels[level];
    return call_duration_ms(call, "timeout", &options->timeout_ms);
}

enum exit_status connect_refused(const struct call *call, const struct ringkv *kv,
                                 enum ringkv_status status)
{
    enum exit_status outcome = connect_outcome(kv, status);
    if (named_servers(call) == NULL) {
        output_error("no server was named, so the default " RINGKV_DEFAULT_SERVER
                     " was tried: name a node with --server HOST:PORT or RINGKV_SERVER");
    }
    return outcome;
}

enum exit_status connect_open(const struct call *call, const struct ringkv_options *options,
                              struct ringkv **kv)
{
    struct ringkv_options from_flags;
    *kv = NULL;
    if (options == NULL && !connect_options(call, &from_flags)) {
        return EXIT_USAGE;
    }
    enum ringkv_status status =
        ringkv_open(connect_servers(call), options != NULL ? options : &from_flags, kv);
    if (status == RINGKV_OK) {
        return EXIT_DONE;
    }
    enum exit_status outcome = connect_refused(call, *kv, status);
    ringkv_close(*kv);
    *kv = NULL;
    return outcome;
}

enum exit_status connect_outcome(const struct ringkv *kv, enum ringkv_status status)
{
    if (status == RINGKV_OK) {
        return EXIT_DONE;
    }
    output_error("%s", ringkv_error(kv));
    return status == RINGKV_INVALID || status == RINGKV_TOO_LARGE ? EXIT_USAGE : EXIT_FAILED;
}
