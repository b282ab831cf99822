/* The members' clocks. A packet that was held up, on the way or in the socket of a stalled node,
 * makes its sender's clock look slow, and never fast. So a reading that is ahead of the last one is
 * believed, and any other only from an ack that came promptly. */
#include "gossip/state.h"

enum {
    PROMPT_MS = 500,
    WORTH_A_PROBE_MS = 250,
};

static bool is_prompt_ack(const struct gossip *gossip, const struct member *sender,
                          const struct packet *packet)
{
    return packet->kind == PACKET_ACK && packet->subject_id == 0 && sender->probing &&
           packet->sequence == sender->probe_sequence &&
           gossip->now.monotonic_ms - sender->probe_began_ms <= PROMPT_MS;
}

bool clocks_read(const struct gossip *gossip, struct member *sender, const struct packet *packet)
{
    struct gossip_peer *peer = &sender->peer;
    int64_t offset_ms = (int64_t)packet->wall_ms - (int64_t)gossip->now.monotonic_ms;
    if (packet->incarnation < peer->incarnation) {
        return true;
    }
    if (is_prompt_ack(gossip, sender, packet) ||
        (peer->clock_known && offset_ms > peer->clock_offset_ms)) {
        peer->clock_known = true;
        peer->clock_offset_ms = offset_ms;
    }
    if (!peer->clock_known) {
        /* One that was never probed is of a cluster too large to greet, and can wait its turn. */
        return sender->probe_sequence == 0;
    }
    return peer->clock_offset_ms - offset_ms <= WORTH_A_PROBE_MS;
}
