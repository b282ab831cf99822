#include "node/server/log.h"

#include <inttypes.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <strings.h>
#include <time.h>
#include <unistd.h>

/* Under PIPE_BUF, so that a line is written whole or not at all. */
enum {
    LINE_SIZE = 2048
};

static const char *const level_names[] = {"debug", "info", "warning", "error"};

bool log_level_parse(const char *name, enum core_log_level *level)
{
    for (enum core_log_level each = CORE_DEBUG; each <= CORE_ERROR; each++) {
        if (strcasecmp(name, level_names[each]) == 0) {
            *level = each;
            return true;
        }
    }
    return false;
}

/* The size of the character at `text`, or 0 if its first byte must be escaped. */
static size_t harmless_size(const unsigned char *text)
{
    if (text[0] < 0xc2 || text[0] > 0xf4) {
        return text[0] >= ' ' && text[0] <= '~' && text[0] != '\\' ? 1 : 0;
    }
    size_t size = text[0] < 0xe0 ? 2 : text[0] < 0xf0 ? 3 : 4;
    uint32_t code = text[0] & (0x7fU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((text[i] & 0xc0) != 0x80) {
            return 0;
        }
        code = code << 6 | (text[i] & 0x3fU);
    }
    static const uint32_t lowest[] = {[2] = 0xa0, [3] = 0x800, [4] = 0x10000};
    bool valid = code >= lowest[size] && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
    bool moves_text = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
    return valid && !moves_text ? size : 0;
}

size_t log_escape(const char *text, char *out, size_t out_size)
{
    const unsigned char *at = (const unsigned char *)text;
    size_t used = 0;
    while (*at != '\0' && used + sizeof "\\xNN" <= out_size) {
        size_t size = harmless_size(at);
        if (size == 0) {
            used += (size_t)snprintf(out + used, out_size - used, "\\x%02x", *at++);
        } else {
            memcpy(out + used, at, size);
            used += size;
            at += size;
        }
    }
    out[used] = '\0';
    return used;
}

static bool write_line(int descriptor, enum core_log_level level, const char *text)
{
    struct timespec now = {0};
    struct tm calendar = {0};
    clock_gettime(CLOCK_REALTIME, &now);
    gmtime_r(&now.tv_sec, &calendar);

    char line[LINE_SIZE];
    size_t size = strftime(line, sizeof line, "%Y-%m-%dT%H:%M:%S", &calendar);
    size += (size_t)snprintf(line + size, sizeof line - size, ".%03ldZ %-7s ",
                             now.tv_nsec / 1000000, level_names[level]);
    size += log_escape(text, line + size, sizeof line - size);
    line[size++] = '\n';

    /* O_NONBLOCK would be simpler, but it would also apply to whoever shares the descriptor. */
    struct pollfd target = {.fd = descriptor, .events = POLLOUT};
    return poll(&target, 1, 0) == 1 && write(descriptor, line, size) == (ssize_t)size;
}

void log_write(struct log *log, enum core_log_level level, const char *format, ...)
{
    if (level < log->level) {
        return;
    }
    char text[LINE_SIZE];
    if (log->lost_lines > 0) {
        snprintf(text, sizeof text, "%" PRIu64 " log lines were lost: the log was full or closed",
                 log->lost_lines);
        if (write_line(log->descriptor, CORE_WARNING, text)) {
            log->lost_lines = 0;
        }
    }
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (!write_line(log->descriptor, level, text)) {
        log->lost_lines++;
    }
}
