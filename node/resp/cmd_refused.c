/* Commands that ringkv knows and will not run, because it could only imitate their promise. */
#include "node/resp/client.h"
#include "node/resp/handlers.h"

#define NO_TRANSACTIONS                                                                            \
    "ringkv has no transactions, so nothing in a MULTI block is applied; send the commands in a "  \
    "non-transactional pipeline, such as pipeline(transaction=False) in redis-py"

bool resp_refuse_not_atomic_as(struct resp_call *call, const char *what)
{
    resp_write_error(resp_call_output(call),
                     "ERR '%s' is not supported: it needs an atomic read-modify-write, which takes "
                     "consensus for each key, and ringkv does not have that; nothing was changed",
                     what);
    return true;
}

bool resp_refuse_not_atomic(struct resp_call *call)
{
    return resp_refuse_not_atomic_as(call, call->command->name);
}

/* MULTI itself is accepted, and the block is refused as Redis refuses one with a wrong command.
 * Every client knows that course. One that saw MULTI fail might never send EXEC or DISCARD, and
 * would put a connection that refuses everything back in its pool. */
bool resp_multi(struct resp_call *call)
{
    if (call->client->in_multi) {
        return resp_call_error(call, "ERR MULTI calls can not be nested");
    }
    call->client->in_multi = true;
    return resp_call_ok(call);
}

bool resp_refuse_in_multi(struct resp_call *call)
{
    return resp_call_error(call, "ERR " NO_TRANSACTIONS);
}

bool resp_exec(struct resp_call *call)
{
    if (call->args.count > 0) {
        call->client->in_multi = false;
        return resp_call_error(call, "EXECABORT Transaction discarded because of: wrong number of "
                                     "arguments for 'exec' command");
    }
    if (!call->client->in_multi) {
        return resp_call_error(call, "ERR EXEC without MULTI");
    }
    call->client->in_multi = false;
    return resp_call_error(call, "EXECABORT Transaction discarded because " NO_TRANSACTIONS);
}

bool resp_discard(struct resp_call *call)
{
    if (!call->client->in_multi) {
        return resp_call_error(call, "ERR DISCARD without MULTI");
    }
    call->client->in_multi = false;
    return resp_call_ok(call);
}

/* Clients that can speak to either kind of server look for these very words. */
bool resp_refuse_cluster(struct resp_call *call)
{
    return resp_call_error(call, "ERR This instance has cluster support disabled");
}

/* A web page can make a browser post to this port, and the lines of the body would run as inline
 * commands. The request's first lines give it away. */
bool resp_refuse_http(struct resp_call *call)
{
    call->client->ending = true;
    return true;
}
