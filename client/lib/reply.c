#include "client/lib/reply.h"

static enum message_type reply_type(enum message_type request)
{
    switch (request) {
    case MESSAGE_GET:
    case MESSAGE_PUT:
    case MESSAGE_DEL:
        return MESSAGE_RESULT;
    case MESSAGE_SCAN:
        return MESSAGE_PAGE;
    case MESSAGE_ASK_TOPOLOGY:
        return MESSAGE_TOPOLOGY;
    default:
        return MESSAGE_REPORT;
    }
}

bool reply_read_verdict(enum message_type request, const struct message *reply,
                        struct reply_verdict *verdict)
{
    bool expected = reply->type == reply_type(request);
    if (reply->type == MESSAGE_RESULT) {
        *verdict = (struct reply_verdict){reply->result.status, reply->result.text};
        expected = expected || verdict->status != RINGKV_OK;
    } else if (reply->type == MESSAGE_PAGE) {
        *verdict = (struct reply_verdict){reply->page.status, reply->page.text};
    } else if (reply->type == MESSAGE_TOPOLOGY) {
        *verdict = (struct reply_verdict){reply->topology.status, reply->topology.text};
    } else if (reply->type == MESSAGE_REPORT) {
        *verdict = (struct reply_verdict){reply->report.status, reply->report.text};
    } else {
        return false;
    }
    return expected && verdict->status <= RINGKV_OUT_OF_STEP;
}
