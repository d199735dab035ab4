/* What malloc knows of libmidden-safe's quarantine (src/safe), in which freed blocks wait until
   nothing points to them. To the shelves such a block is still taken. In every other library
   nothing ever waits. */
#ifndef MDN_MALLOC_QUARANTINE_H
#define MDN_MALLOC_QUARANTINE_H

#include "heap/map.h"
#include "heap/size_class.h"

/* What a thread heap's owners have put in quarantine since the process began. Only the present
   owner writes it. */
struct mdn_quarantine_tally {
    size_t bytes_until_poll;
    size_t bytes[MDN_CLASS_COUNT];
};

extern MDN_HIDDEN struct mdn_malloc_quarantine {
    /* These are NULL in every other library. Call them with no lock held. */

    /* Takes a block in place of freeing it. */
    void (*admit)(struct mdn_cell cell);
    /* The same for a large one, after moving its first bytes to another. */
    void (*move_and_admit)(struct mdn_cell cell, void *to, size_t bytes);
    /* Lets out all that it can, now. */
    void (*release)(void);

    /* What has left, less what came in with no tally. It may wrap around. */
    size_t released_bytes[MDN_CLASS_COUNT];
} mdn_malloc_quarantine;

/* The sum of a tally, which may be NULL. Also adds it to an array by size class, if there is one.
 */
static inline size_t mdn_quarantine_count(const struct mdn_quarantine_tally *tally,
                                          size_t *by_class)
{
    size_t total = 0;
    for (unsigned size_class = 0; tally && size_class < MDN_CLASS_COUNT; size_class++) {
        size_t bytes = mdn_load(&tally->bytes[size_class]);
        total += bytes;
        if (by_class)
            by_class[size_class] += bytes;
    }
    return total;
}

#endif
