/* Spreading news. A rumor is a member's present state, which rides on a number of datagrams. */
#include "gossip/state.h"

/* When every node sends a rumor k times, a given node misses it with a probability of e^-k. */
enum {
    SENDS_PER_SCALE = 2
};

static void forget(struct member_list *list, uint32_t index)
{
    size_t kept = 0;
    for (size_t i = 0; i < list->count; i++) {
        if (list->items[i] != index) {
            list->items[kept++] = list->items[i];
        }
    }
    list->count = kept;
}

void rumor_queue(struct gossip *gossip, struct member *member)
{
    uint32_t index = (uint32_t)(member - gossip->members);
    if (member->rumor_sends_left > 0) {
        forget(&gossip->rumors, index);
    }
    member->rumor_sends_left = (uint8_t)(SENDS_PER_SCALE * members_scale(gossip));
    gossip->rumors.items[gossip->rumors.count++] = index;
}

struct bytes_list rumor_encode(struct gossip *gossip, const uint32_t *indexes, size_t count,
                               struct bytes *items)
{
    struct buffer *out = &gossip->rumor_bytes;
    buffer_clear(out);
    for (size_t i = 0; i < count; i++) {
        const struct gossip_peer *peer = &gossip->members[indexes[i]].peer;
        size_t start = out->size;
        packet_encode_rumor(&(struct rumor){.id = peer->id,
                                            .incarnation = peer->incarnation,
                                            .accused = peer->liveness != GOSSIP_ALIVE,
                                            .address = bytes_of_text(peer->address)},
                            out);
        items[i].size = out->size - start;
    }
    if (out->failed) {
        return (struct bytes_list){0};
    }
    /* Only now has the buffer stopped moving. */
    for (size_t i = 0, offset = 0; i < count; offset += items[i++].size) {
        items[i].data = out->data + offset;
    }
    return (struct bytes_list){items, count};
}

struct bytes_list rumor_take(struct gossip *gossip, struct bytes items[RUMOR_MAX_PER_DATAGRAM])
{
    struct member_list *queue = &gossip->rumors;
    size_t room = GOSSIP_MAX_DATAGRAM - PACKET_OVERHEAD - strlen(gossip->self->peer.address);
    size_t first = queue->count;
    while (first > 0) {
        size_t size =
            RUMOR_OVERHEAD + strlen(gossip->members[queue->items[first - 1]].peer.address);
        if (size > room) {
            break;
        }
        room -= size;
        first--;
    }
    struct bytes_list list =
        rumor_encode(gossip, queue->items + first, queue->count - first, items);
    size_t kept = first;
    for (size_t i = first; i < queue->count; i++) {
        if (--gossip->members[queue->items[i]].rumor_sends_left > 0) {
            queue->items[kept++] = queue->items[i];
        }
    }
    queue->count = kept;
    return list;
}

/* Probes alone would carry news too slowly, so it also goes out by itself while there is any. */
void rumor_tick(struct gossip *gossip)
{
    if (gossip->rumors.count == 0) {
        return;
    }
    struct member *listeners[RUMOR_FANOUT];
    size_t count = members_pick(gossip, NULL, listeners, RUMOR_FANOUT);
    for (size_t i = 0; i < count && gossip->rumors.count > 0; i++) {
        gossip_send(gossip, listeners[i], (struct packet){.kind = PACKET_NEWS});
    }
}
