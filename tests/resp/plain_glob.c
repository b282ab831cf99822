#include "tests/resp/plain_glob.h"

#include "node/resp/glob.h"

#include <assert.h>

/* Tries the element at `*at`, which is not a star, and moves past it. */
static bool element_takes(struct bytes pattern, size_t *at, uint8_t byte)
{
    const uint8_t *p = pattern.data;
    size_t i = *at;
    if (p[i] != '[') {
        bool escaped = p[i] == '\\' && i + 1 < pattern.size;
        *at = i + 1 + escaped;
        return p[i] == '?' || p[i + escaped] == byte;
    }
    bool negated = i + 1 < pattern.size && p[i + 1] == '^';
    bool found = false;
    for (i += 1 + (size_t)negated; i < pattern.size && p[i] != ']'; i++) {
        if (p[i] == '\\' && i + 1 < pattern.size) {
            found |= p[++i] == byte;
        } else if (i + 2 < pattern.size && p[i + 1] == '-') {
            found |= (byte - p[i]) * (byte - p[i + 2]) <= 0;
            i += 2;
        } else {
            found |= p[i] == byte;
        }
    }
    *at = i < pattern.size ? i + 1 : i;
    return found != negated;
}

/* On a mismatch, the last star takes one byte more. */
static bool matches(struct bytes pattern, struct bytes key)
{
    if (key.size == 0) {
        return pattern.size == 0 || bytes_equal(pattern, bytes_of_text("*"));
    }
    size_t at = 0;
    size_t after_star = 0;
    size_t star_took_to = 0;
    for (size_t i = 0; i < key.size || at < pattern.size;) {
        if (at < pattern.size && pattern.data[at] == '*') {
            after_star = ++at;
            star_took_to = i;
        } else if (i < key.size && at < pattern.size && element_takes(pattern, &at, key.data[i])) {
            i++;
        } else if (after_star > 0 && star_took_to < key.size) {
            at = after_star;
            i = ++star_took_to;
        } else {
            return false;
        }
    }
    return true;
}

bool plain_glob_agrees(struct bytes pattern, struct bytes key)
{
    struct glob *glob = glob_compile(pattern);
    assert(glob != NULL);
    struct bytes prefix = glob_prefix(glob);
    bool has_prefix =
        key.size >= prefix.size && bytes_equal(prefix, (struct bytes){key.data, prefix.size});
    bool matched = glob_matches(glob, key);
    glob_free(glob);
    return matched == matches(pattern, key) && (!matched || has_prefix);
}
