#include "node/resp/handlers.h"

/* clang-format off */

#define ON_KEYS(name, arity, run, flags, last, step) {name, arity, run, flags, {1, last, step}, NULL}
#define KEYLESS(name, arity, run, flags) {name, arity, run, flags, {0, 0, 0}, NULL}
#define FAMILY(name, arity, run, subcommands) {name, arity, run, 0, {0, 0, 0}, subcommands}
#define NOT_ATOMIC(name) KEYLESS(name, -1, resp_refuse_not_atomic, RESP_UNLISTED)

static const struct resp_command client_subcommands[] = {
    KEYLESS("client|id",      2, resp_client_id,      0),
    KEYLESS("client|getname", 2, resp_client_getname, 0),
    KEYLESS("client|setname", 3, resp_client_setname, 0),
    KEYLESS("client|setinfo", 4, resp_client_setinfo, 0),
    KEYLESS("client|info",    2, resp_client_info,    0),
    KEYLESS("client|list",    2, resp_client_list,    0),
    KEYLESS("client|help",    2, resp_help,           0),
    {0},
};

static const struct resp_command command_subcommands[] = {
    KEYLESS("command|count",  2, resp_command_count, 0),
    KEYLESS("command|info",  -2, resp_command_info,  0),
    KEYLESS("command|list",   2, resp_command_list,  0),
    KEYLESS("command|help",   2, resp_help,          0),
    {0},
};

static const struct resp_command config_subcommands[] = {
    KEYLESS("config|get",  -3, resp_config_get, 0),
    KEYLESS("config|help",  2, resp_help,       0),
    {0},
};

/* The busiest come first. */
const struct resp_command resp_commands[] = {
    ON_KEYS("get",          2, resp_get,         RESP_READS,   1, 1),
    ON_KEYS("set",         -3, resp_set,         RESP_WRITES,  1, 1),
    ON_KEYS("del",         -2, resp_del,         RESP_WRITES, -1, 1),
    ON_KEYS("unlink",      -2, resp_del,         RESP_WRITES, -1, 1),
    ON_KEYS("mget",        -2, resp_mget,        RESP_READS,  -1, 1),
    ON_KEYS("mset",        -3, resp_mset,        RESP_WRITES, -1, 2),
    ON_KEYS("exists",      -2, resp_exists,      RESP_READS,  -1, 1),
    ON_KEYS("setex",        4, resp_setex,       RESP_WRITES,  1, 1),
    ON_KEYS("psetex",       4, resp_psetex,      RESP_WRITES,  1, 1),
    ON_KEYS("strlen",       2, resp_strlen,      RESP_READS,   1, 1),
    ON_KEYS("getrange",     4, resp_getrange,    RESP_READS,   1, 1),
    ON_KEYS("substr",       4, resp_getrange,    RESP_READS,   1, 1),
    ON_KEYS("type",         2, resp_type,        RESP_READS,   1, 1),
    ON_KEYS("ttl",          2, resp_ttl,         RESP_READS,   1, 1),
    ON_KEYS("pttl",         2, resp_pttl,        RESP_READS,   1, 1),
    ON_KEYS("expiretime",   2, resp_expiretime,  RESP_READS,   1, 1),
    ON_KEYS("pexpiretime",  2, resp_pexpiretime, RESP_READS,   1, 1),

    KEYLESS("scan",        -2, resp_scan,        RESP_READS),
    KEYLESS("keys",         2, resp_keys,        RESP_READS),
    KEYLESS("dbsize",       1, resp_dbsize,      RESP_READS),
    KEYLESS("flushdb",     -1, resp_flush,       RESP_WRITES),
    KEYLESS("flushall",    -1, resp_flush,       RESP_WRITES),

    KEYLESS("ping",        -1, resp_ping,        0),
    KEYLESS("echo",         2, resp_echo,        0),
    KEYLESS("hello",       -1, resp_hello,       RESP_BEFORE_AUTH),
    KEYLESS("auth",        -2, resp_auth,        RESP_BEFORE_AUTH),
    KEYLESS("select",       2, resp_select,      0),
    KEYLESS("consistency", -1, resp_consistency, 0),
    KEYLESS("quit",        -1, resp_quit,        RESP_IN_MULTI | RESP_BEFORE_AUTH),
    KEYLESS("reset",        1, resp_reset,       RESP_IN_MULTI | RESP_BEFORE_AUTH),
    KEYLESS("info",        -1, resp_info,        0),
    KEYLESS("time",         1, resp_time,        0),
    FAMILY("client",       -2, NULL,              client_subcommands),
    FAMILY("command",      -1, resp_command_info, command_subcommands),
    FAMILY("config",       -2, NULL,              config_subcommands),

    KEYLESS("multi",        1, resp_multi,          RESP_UNLISTED | RESP_IN_MULTI),
    KEYLESS("exec",        -1, resp_exec,           RESP_UNLISTED | RESP_IN_MULTI),
    KEYLESS("discard",      1, resp_discard,        RESP_UNLISTED | RESP_IN_MULTI),
    KEYLESS("unwatch",      1, resp_call_ok,        RESP_UNLISTED),
    KEYLESS("cluster",     -1, resp_refuse_cluster, RESP_UNLISTED),
    KEYLESS("post",        -1, resp_refuse_http,    RESP_UNLISTED | RESP_IN_MULTI | RESP_BEFORE_AUTH),
    KEYLESS("host:",       -1, resp_refuse_http,    RESP_UNLISTED | RESP_IN_MULTI | RESP_BEFORE_AUTH),

    NOT_ATOMIC("incr"),     NOT_ATOMIC("incrby"),   NOT_ATOMIC("incrbyfloat"),
    NOT_ATOMIC("decr"),     NOT_ATOMIC("decrby"),   NOT_ATOMIC("append"),
    NOT_ATOMIC("setrange"), NOT_ATOMIC("setbit"),   NOT_ATOMIC("bitfield"),
    NOT_ATOMIC("bitop"),    NOT_ATOMIC("setnx"),    NOT_ATOMIC("msetnx"),
    NOT_ATOMIC("getset"),   NOT_ATOMIC("getdel"),   NOT_ATOMIC("getex"),
    NOT_ATOMIC("expire"),   NOT_ATOMIC("pexpire"),  NOT_ATOMIC("expireat"),
    NOT_ATOMIC("pexpireat"), NOT_ATOMIC("persist"), NOT_ATOMIC("rename"),
    NOT_ATOMIC("renamenx"), NOT_ATOMIC("copy"),     NOT_ATOMIC("watch"),
    NOT_ATOMIC("eval"),     NOT_ATOMIC("evalsha"),  NOT_ATOMIC("fcall"),
    {0},
};

/* clang-format on */
