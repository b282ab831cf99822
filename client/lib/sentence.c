#include "client/lib/sentence.h"

#include <stdio.h>

static const char *terminate(char *out, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        if ((unsigned char)out[i] < ' ' || out[i] == 0x7f) {
            out[i] = '?';
        }
    }
    out[size] = '\0';
    return out;
}

const char *sentence_vformat(char out[SENTENCE_SIZE], const char *format, va_list arguments)
{
    int written = vsnprintf(out, SENTENCE_SIZE, format, arguments);
    return terminate(out, written < 0 ? 0 : strlen(out));
}

const char *sentence_format(char out[SENTENCE_SIZE], const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    sentence_vformat(out, format, arguments);
    va_end(arguments);
    return out;
}

const char *sentence_copy(char out[SENTENCE_SIZE], struct bytes text, const char *fallback)
{
    if (text.size == 0) {
        text = bytes_of_text(fallback);
    }
    size_t size = text.size < SENTENCE_SIZE ? text.size : SENTENCE_SIZE - 1;
    memcpy(out, text.data, size);
    return terminate(out, size);
}
