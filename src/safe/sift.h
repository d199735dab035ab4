/* Finding the words that point into quarantined cells.

   Almost none do, so they pass three sieves, each dearer than the last and none with a branch that
   is hard to predict. The marker's filter keeps the words that lie in the heap. A table with a byte
   for each page keeps those whose span has a quarantined cell. Then the cell's state is read.

   A dangling cell is sifted in its turn, since the program may have written a pointer there after
   the free.

   The world is stopped for all of this. */
#ifndef MDN_SAFE_SIFT_H
#define MDN_SAFE_SIFT_H

#include "heap/span.h"

/* False when memory runs out. */
bool mdn_sift_begin(void);

/* Before any sifting, for each span that has cells to release. */
void mdn_sift_watch(struct mdn_span *span);
bool mdn_sift_is_watched(const struct mdn_span *span);

/* The range's ends are aligned, and all of it can be read. */
void mdn_sift_words(struct mdn_range range);

/* Any range. What cannot be read is skipped. */
void mdn_sift_fragile(struct mdn_range range);

/* Takes a dangling cell that has yet to be sifted. False if there is none. */
bool mdn_sift_next_dangling(struct mdn_range *cell);

struct mdn_sifted {
    bool is_whole; /* if not, memory ran out, and some dangling cells may not be marked so */
    size_t read_bytes;
};

struct mdn_sifted mdn_sift_end(void);

#endif
