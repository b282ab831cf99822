/* Connections to the --join addresses, over which a new node asks to be admitted. */
#ifndef NODE_SERVER_SEEDS_H
#define NODE_SERVER_SEEDS_H

#include "node/server/host.h"
#include "node/server/options.h"

/* Private; they are here so that the server can hold them. */
struct seed {
    struct host *host;
    const struct address *address;
    struct conn *conn;
    uint64_t quiet_until_ms; /* no further complaint is logged before this */
};

struct seeds {
    struct seed all[OPTIONS_MAX_SEEDS];
    size_t count;
    size_t next;
};

/* Borrows the list. `seeds` must last until the loop has run out. */
void seeds_init(struct seeds *seeds, struct host *host, const struct seed_list *list);
/* The core's `send_to_seed` hook. */
void seeds_send(struct seeds *seeds, const struct message *message);
/* Once the node belongs to a cluster, or stops. */
void seeds_close(struct seeds *seeds);

#endif
