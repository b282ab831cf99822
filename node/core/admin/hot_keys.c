#include "node/core/admin/hot_keys.h"

#include <stdio.h>

#include "node/core/admin/json.h"
#include "storage/record.h"

enum {
    /* Recent requests come to one or two seconds' worth. */
    RECENT_SAMPLES = 1500,
    /* A key that was seen less often may just have been lucky. */
    FEWEST_SAMPLES = 3,
};

static struct hot_key *slot_for(struct hot_keys *hot, uint64_t position, struct bytes key)
{
    struct hot_key *coldest = &hot->slots[0];
    for (size_t i = 0; i < HOT_KEYS_SLOTS; i++) {
        struct hot_key *slot = &hot->slots[i];
        if (slot->position == position && slot->samples > 0) {
            return slot;
        }
        if (slot->requests + slot->inherited < coldest->requests + coldest->inherited) {
            coldest = slot;
        }
    }
    *coldest = (struct hot_key){.position = position,
                                .inherited = coldest->requests + coldest->inherited,
                                .size = key.size};
    if (key.size > 0) {
        memcpy(coldest->start, key.data,
               key.size < HOT_KEYS_KEPT_BYTES ? key.size : HOT_KEYS_KEPT_BYTES);
    }
    return coldest;
}

void hot_keys_sample(struct hot_keys *hot, uint64_t position, struct bytes key)
{
    struct hot_key *slot = slot_for(hot, position, key);
    slot->samples++;
    slot->requests += hot->skipped + 1;
    hot->recent_requests += hot->skipped + 1;
    /* Even gaps would fall in step with a client that goes round a few keys. */
    uint64_t mean_gap = hot->recent_requests / RECENT_SAMPLES;
    hot->to_skip = hot->skipped = record_mix(++hot->samples) % (2 * mean_gap + 1);
}

void hot_keys_fade(struct hot_keys *hot, unsigned halvings)
{
    /* A gap that was drawn under load must not hide the few requests that follow it. */
    hot->to_skip >>= halvings;
    hot->skipped >>= halvings;
    hot->recent_requests >>= halvings;
    for (size_t i = 0; i < HOT_KEYS_SLOTS; i++) {
        struct hot_key *slot = &hot->slots[i];
        slot->requests >>= halvings;
        slot->inherited >>= halvings;
        slot->samples = slot->requests > 0 ? slot->samples : 0;
    }
}

/* ---- As JSON ---- */

static json_t *describe_key(const struct hot_key *slot)
{
    char text[HOT_KEYS_KEPT_BYTES * sizeof "\\xff"];
    size_t length = 0;
    for (size_t i = 0; i < slot->size && i < HOT_KEYS_KEPT_BYTES; i++) {
        uint8_t byte = slot->start[i];
        bool plain = byte >= ' ' && byte <= '~' && byte != '\\';
        length +=
            (size_t)snprintf(text + length, sizeof text - length, plain ? "%c" : "\\x%02x", byte);
    }
    return json_stringn(text, length);
}

static json_int_t rate_of(const json_t *entry)
{
    return json_integer_value(json_object_get(entry, "rate"));
}

static void insert_ranked(json_t *list, json_t *entry)
{
    size_t place = json_array_size(list);
    while (place > 0 && rate_of(json_array_get(list, place - 1)) < rate_of(entry)) {
        place--;
    }
    if (rate_of(entry) > 0) {
        json_array_insert(list, place, entry);
        json_array_remove(list, HOT_KEYS_SHOWN);
    }
}

json_t *hot_keys_describe(const struct hot_keys *hot, double seconds)
{
    json_t *list = json_array();
    for (size_t i = 0; i < HOT_KEYS_SLOTS; i++) {
        const struct hot_key *slot = &hot->slots[i];
        if (slot->samples >= FEWEST_SAMPLES) {
            json_t *entry =
                json_pack("{s:o, s:b, s:o, s:o}", "key", describe_key(slot), "cut",
                          slot->size > HOT_KEYS_KEPT_BYTES, "position", json_of_id(slot->position),
                          "rate", json_of_rate(slot->requests, seconds));
            insert_ranked(list, entry);
            json_decref(entry);
        }
    }
    return list;
}

void hot_keys_add(json_t *sums, json_t *list)
{
    for (size_t i = 0; i < json_array_size(list) && i < HOT_KEYS_SHOWN; i++) {
        json_t *entry = json_array_get(list, i);
        const char *position = json_string_value(json_object_get(entry, "position"));
        uint64_t sum =
            (uint64_t)rate_of(entry) + (uint64_t)rate_of(json_object_get(sums, position));
        json_object_set_new(entry, "rate", json_of_count(sum));
        json_object_set(sums, position, entry);
    }
}

json_t *hot_keys_rank(json_t *sums)
{
    json_t *list = json_array();
    for (void *at = json_object_iter(sums); at != NULL; at = json_object_iter_next(sums, at)) {
        insert_ranked(list, json_object_iter_value(at));
    }
    json_decref(sums);
    return list;
}
