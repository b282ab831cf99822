/* A ring as bytes. Numbers are big-endian.
 *
 *     format (1), placement (1), replicas (1), vnodes (4), member count (2)
 *     each member: id (8), weight (8, IEEE 754), name size (1), name
 *     balanced only: the member index that owns each vnode (2)
 *
 * Hashed tokens follow from the names and weights. A ring has exactly one encoding. */
#include <stdlib.h>
#include <string.h>

#include "ring/layout.h"

enum {
    FORMAT = 1,
    HEADER_BYTES = 9,
    MEMBER_BYTES = 17, /* before the name */
    OWNER_BYTES = 2,
};

static void put_number(uint8_t **cursor, uint64_t value, size_t bytes)
{
    while (bytes-- > 0) {
        *(*cursor)++ = (uint8_t)(value >> (8 * bytes));
    }
}

static uint64_t take_number(const uint8_t **cursor, size_t bytes)
{
    uint64_t value = 0;
    while (bytes-- > 0) {
        value = value << 8 | *(*cursor)++;
    }
    return value;
}

static size_t owner_count(const struct ring_config *config)
{
    return config->placement == RING_BALANCED ? config->vnodes : 0;
}

size_t ring_encoded_size(const struct ring *ring)
{
    size_t size = HEADER_BYTES + owner_count(&ring->config) * OWNER_BYTES;
    for (size_t i = 0; i < ring->member_count; i++) {
        size += MEMBER_BYTES + strlen(ring->members[i].name);
    }
    return size;
}

void ring_encode(const struct ring *ring, uint8_t *out)
{
    put_number(&out, FORMAT, 1);
    put_number(&out, ring->config.placement, 1);
    put_number(&out, ring->config.replicas, 1);
    put_number(&out, ring->config.vnodes, 4);
    put_number(&out, ring->member_count, 2);
    for (size_t i = 0; i < ring->member_count; i++) {
        const struct ring_member *member = &ring->members[i];
        size_t name_size = strlen(member->name);
        uint64_t weight_bits;
        memcpy(&weight_bits, &member->weight, sizeof weight_bits);
        put_number(&out, member->id, 8);
        put_number(&out, weight_bits, 8);
        put_number(&out, name_size, 1);
        memcpy(out, member->name, name_size);
        out += name_size;
    }
    for (size_t i = 0; i < owner_count(&ring->config); i++) {
        put_number(&out, ring->replicas[i].members[0], OWNER_BYTES);
    }
}

/* member is zeroed. */
static bool take_member(const uint8_t **cursor, const uint8_t *end, struct ring_member *member)
{
    if (end - *cursor < MEMBER_BYTES) {
        return false;
    }
    member->id = take_number(cursor, 8);
    uint64_t weight_bits = take_number(cursor, 8);
    memcpy(&member->weight, &weight_bits, sizeof weight_bits);
    size_t name_size = (size_t)take_number(cursor, 1);
    if (name_size > RING_MAX_NAME || name_size > (size_t)(end - *cursor)) {
        return false;
    }
    memcpy(member->name, *cursor, name_size);
    *cursor += name_size;
    return strlen(member->name) == name_size;
}

static enum ringkv_status take_owners(const uint8_t *cursor, struct ring *ring)
{
    uint16_t *owners = malloc(ring->config.vnodes * sizeof *owners);
    if (!owners) {
        return RINGKV_NO_MEMORY;
    }
    for (size_t i = 0; i < ring->config.vnodes; i++) {
        owners[i] = (uint16_t)take_number(&cursor, OWNER_BYTES);
    }
    enum ringkv_status status = layout_equal_vnodes(ring, owners);
    free(owners);
    return status;
}

enum ringkv_status ring_decode(const uint8_t *data, size_t size, struct ring **out)
{
    *out = NULL;
    if (size < HEADER_BYTES || data[0] != FORMAT) {
        return RINGKV_MALFORMED;
    }
    const uint8_t *cursor = data + 1;
    const uint8_t *end = data + size;
    struct ring_config config;
    config.placement = (enum ring_placement)take_number(&cursor, 1);
    config.replicas = (uint32_t)take_number(&cursor, 1);
    config.vnodes = (uint32_t)take_number(&cursor, 4);
    size_t count = (size_t)take_number(&cursor, 2);
    if (ring_check_config(&config) || count == 0 || count > size / MEMBER_BYTES) {
        return RINGKV_MALFORMED;
    }

    struct ring_member *members = calloc(count, sizeof *members);
    if (!members) {
        return RINGKV_NO_MEMORY;
    }
    bool whole = true;
    for (size_t i = 0; whole && i < count; i++) {
        whole = take_member(&cursor, end, &members[i]);
    }
    whole = whole && (size_t)(end - cursor) == owner_count(&config) * OWNER_BYTES;

    struct ring *ring = NULL;
    enum ringkv_status status =
        whole ? layout_begin(&config, members, count, &ring) : RINGKV_MALFORMED;
    free(members);
    if (status == RINGKV_OK) {
        status = config.placement == RING_BALANCED ? take_owners(cursor, ring)
                                                   : layout_hashed_tokens(ring);
    }
    if (status != RINGKV_OK && status != RINGKV_NO_MEMORY) {
        status = RINGKV_MALFORMED;
    }
    return layout_finish(ring, status, out);
}
