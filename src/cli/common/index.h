/* A hash table from pairs of numbers to numbers above 0. It exits when memory runs out. */
#ifndef MDN_CLI_COMMON_INDEX_H
#define MDN_CLI_COMMON_INDEX_H

#include <stddef.h>
#include <stdint.h>

/* Zero is empty. `entries` is from malloc. */
struct mdn_index {
    struct mdn_index_entry {
        uint64_t a, b, value;
    } * entries;
    size_t count, room;
};

/* 0 if the key is absent. */
uint64_t mdn_index_get(const struct mdn_index *index, uint64_t a, uint64_t b);

/* Where the key's value is, until the next call. If that is 0, the caller stores one. */
uint64_t *mdn_index_put(struct mdn_index *index, uint64_t a, uint64_t b);

uint64_t mdn_hash_pair(uint64_t a, uint64_t b);
uint64_t mdn_hash_text(const char *text);

#endif
