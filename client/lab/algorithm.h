/* The placement algorithms that the lab compares. Each is written from its published description;
 * hashed and balanced are ring/'s own. */
#ifndef CLIENT_LAB_ALGORITHM_H
#define CLIENT_LAB_ALGORITHM_H

#include "client/lab/keys.h"
#include "ring/ring.h"

/* Everything is borrowed. */
struct placing {
    const struct ring *ring; /* the nodes; its tokens matter only to algorithms with vnodes */
    const struct keys *keys;
    uint16_t copies;
    double load_factor;

    uint16_t *owners; /* to fill in: for each key in turn, `copies` member indexes */
    size_t bytes;     /* to fill in: the memory that lookups read */
    void *table;      /* from prepare to assign; the caller frees it */
};

struct algorithm {
    const char *name;
    const char *title;
    enum ring_placement placement;
    bool has_vnodes;
    /* NULL where the algorithm can do it, and otherwise why not. */
    const char *no_weights;
    const char *no_replicas;
    const char *no_middle_leave;

    bool (*prepare)(struct placing *placing); /* false if memory runs out */
    void (*assign)(const struct placing *placing);
};

extern const struct algorithm algorithm_modulo, algorithm_hashed, algorithm_balanced,
    algorithm_jump, algorithm_rendezvous, algorithm_maglev, algorithm_bounded;

enum {
    ALGORITHM_COUNT = 7
};
extern const struct algorithm *const algorithms[ALGORITHM_COUNT];

/* Jump consistent hash: a key's bucket, below `buckets`. */
uint32_t algorithm_jump_bucket(uint64_t key, uint32_t buckets);

#endif
