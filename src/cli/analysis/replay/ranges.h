/* A set of disjoint ranges of a buffer. No step's time depends on a range's length, or on their
   number. */
#ifndef MDN_CLI_ANALYSIS_REPLAY_RANGES_H
#define MDN_CLI_ANALYSIS_REPLAY_RANGES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { MDN_RANGE_GRANULE_BYTES = 8, MDN_RANGE_LEVELS = 5 /* of 64 bits a word, for 8 GiB */ };

/* The lowest level has a bit for each granule, and the others one for each word below. */
struct mdn_granule_set {
    uint64_t *levels[MDN_RANGE_LEVELS];
};

struct mdn_ranges {
    struct mdn_granule_set firsts, lasts;
};

struct mdn_ranges mdn_ranges_make(size_t buffer_bytes);
void mdn_ranges_destroy(struct mdn_ranges *ranges);

/* A range starts on a granule, and is not empty. False, with nothing added, if it meets another. */
bool mdn_ranges_add(struct mdn_ranges *ranges, size_t offset, size_t bytes);
void mdn_ranges_remove(struct mdn_ranges *ranges, size_t offset, size_t bytes);

#endif
