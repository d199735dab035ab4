/* The live blocks of a trace, by any 64-bit key. Its size follows their number, not the keys. */
#ifndef MDN_CLI_COMMON_BLOCK_TABLE_H
#define MDN_CLI_COMMON_BLOCK_TABLE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct mdn_known_block {
    uint64_t key, id, bytes;
    bool is_used;
};

/* Zero is empty. */
struct mdn_block_table {
    struct mdn_known_block *slots;
    size_t capacity, count;
};

/* Adding or removing a block may move the others. */
struct mdn_known_block *mdn_block_table_find(const struct mdn_block_table *table, uint64_t key);
struct mdn_known_block *mdn_block_table_add(struct mdn_block_table *table, uint64_t key);
void mdn_block_table_remove(struct mdn_block_table *table, struct mdn_known_block *block);
void mdn_block_table_clear(struct mdn_block_table *table);

#endif
