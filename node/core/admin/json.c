#include "node/core/admin/json.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

json_t *json_of_count(uint64_t count)
{
    return json_integer(count <= INT64_MAX ? (json_int_t)count : INT64_MAX);
}

json_t *json_of_rate(uint64_t count, double seconds)
{
    return json_integer(llround((double)count / seconds));
}

json_t *json_of_id(uint64_t id)
{
    return json_sprintf("%016" PRIx64, id);
}

json_t *json_of_weight(double weight)
{
    if (ring_check_weight(weight) != NULL) {
        return json_null();
    }
    return weight == (double)(int)weight ? json_integer((int)weight) : json_real(weight);
}

json_t *json_of_text(struct bytes text)
{
    if (text.size == 0) {
        return json_null();
    }
    char *plain = malloc(text.size);
    if (plain == NULL) {
        return NULL;
    }
    for (size_t i = 0; i < text.size; i++) {
        plain[i] = (char)(text.data[i] >= ' ' && text.data[i] <= '~' ? text.data[i] : '?');
    }
    json_t *json = json_stringn(plain, text.size);
    free(plain);
    return json;
}

json_t *json_of_change(const struct change *change)
{
    json_t *names = json_array();
    struct bytes all = change->names;
    for (size_t start = 0, end = 0; start < all.size; start = ++end) {
        while (end < all.size && all.data[end] != ' ') {
            end++;
        }
        json_array_append_new(names, json_of_text((struct bytes){all.data + start, end - start}));
    }
    return json_pack("{s:o, s:s, s:o, s:o, s:o}", "id", json_of_id(change->id), "kind",
                     change_kind_name(change->kind), "names", names, "weight",
                     json_of_weight(change->weight), "description",
                     json_of_text(bytes_of_text(change_describe(change).text)));
}
