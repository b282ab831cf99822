/* Telling text from other bytes, and showing any bytes to a person without harm. */
#ifndef CLIENT_FILES_TEXT_H
#define CLIENT_FILES_TEXT_H

#include "wire/buffer.h"

/* How many bytes at the start are well-formed UTF-8. */
size_t text_valid_prefix(struct bytes text);

/* UTF-8 with no control characters but tab, CR and LF: what any editor shows and saves intact. */
bool text_is_plain(struct bytes text);

/* Appends `text` with \xNN for each byte that a terminal would obey or could not show. */
void text_escape(struct buffer *out, struct bytes text);

/* The start of some bytes, escaped, for use in a message: printf("%s", text_excerpt(key).text). */
struct excerpt {
    char text[96];
};
struct excerpt text_excerpt(struct bytes text);

/* Without the spaces, tabs, no-break spaces and byte-order marks at either end. */
struct bytes text_trim(struct bytes text);

/* Whether `text`, trimmed, is `name` in any letter case and however its words are joined:
 * "Expires at" and "expiresAt" are "expires_at". */
bool text_is_name(struct bytes text, const char *name);

bool text_starts_with(struct bytes text, const char *start);

#endif
