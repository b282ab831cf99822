#include "tests/resp/transcript.h"

#include "node/resp/parser.h"

#include <stdlib.h>

enum {
    LONGEST_MOVED = 4096
};

static void write_down(struct resp_parsed parsed, struct buffer *out)
{
    if (parsed.kind == RESP_PARSE_MORE || parsed.kind == RESP_PARSE_NOTHING) {
        return;
    }
    if (parsed.problem != NULL) {
        buffer_append(out, "!", 1);
        buffer_append(out, parsed.problem, strlen(parsed.problem));
    }
    while (parsed.args.count > 0) {
        struct bytes word = resp_args_take(&parsed.args);
        buffer_append(out, "[", 1);
        buffer_append(out, word.data, word.size);
        buffer_append(out, "]", 1);
    }
    buffer_append(out, ";", 1);
}

/* Short input is moved to memory of its exact size, where a sanitizer sees any read past its end
 * and any pointer kept from an earlier call. */
static struct resp_parsed parse_once(struct resp_parser *parser, struct bytes input,
                                     struct buffer *out)
{
    uint8_t *moved = input.size <= LONGEST_MOVED ? malloc(input.size) : NULL;
    if (moved != NULL) {
        input.data = memcpy(moved, input.data, input.size);
    }
    struct resp_parsed parsed = resp_parse(parser, input);
    write_down(parsed, out);
    free(moved);
    return parsed;
}

size_t transcript_write(struct bytes stream, size_t piece_size, struct buffer *out)
{
    struct resp_parser parser = {0};
    size_t dropped = 0;
    size_t arrived = 0;
    size_t most_held = 0;
    struct resp_parsed parsed = {.kind = RESP_PARSE_MORE};
    while (parsed.kind != RESP_PARSE_BROKEN) {
        if (parsed.kind == RESP_PARSE_MORE || dropped == arrived) {
            most_held = arrived - dropped > most_held ? arrived - dropped : most_held;
            if (arrived == stream.size) {
                break;
            }
            arrived += piece_size < stream.size - arrived ? piece_size : stream.size - arrived;
        }
        parsed = parse_once(&parser, (struct bytes){stream.data + dropped, arrived - dropped}, out);
        dropped += parsed.size;
        assert(dropped <= arrived);
    }
    resp_parser_trim(&parser);
    buffer_append(out, "", 1);
    return most_held;
}
