/* Searching the program's memory for pointers: what the quarantine and the leak finder share. */
#ifndef MDN_CHECK_SEARCH_H
#define MDN_CHECK_SEARCH_H

#include "check/block.h"
#include "mark/mark.h"

/* Programs keep flags in the bits above an address. */
#define MDN_SEARCH_ADDRESS_MASK (((uintptr_t)1 << 48) - 1)

struct mdn_search {
    bool is_stopped;
};

typedef void mdn_search_function(struct mdn_search *search);

/* Calls a function that holds the world lock and every arena, with signals blocked. False if that
   cannot be, because the caller has interrupted the allocator or the collector. */
bool mdn_search(mdn_search_function *run);

/* The world resumes by itself when the function returns. */
bool mdn_search_stop_world(struct mdn_search *search);
void mdn_search_resume_world(struct mdn_search *search);

/* Once in each stop, before the next. False if some could not be found. */
bool mdn_search_find_roots(void);

/* Visits everything but the checker's own blocks that may hold a pointer. The usual roots come
   first; then, to `hidden`, all the program's mappings, which overlap them. */
void mdn_search_roots(struct mdn_root_visitor *usual, struct mdn_root_visitor *hidden,
                      struct mdn_marker *marker);

/* For when the world cannot be stopped: what can be seen while the other threads run. */
void mdn_search_roots_unstopped(struct mdn_root_visitor *visitor);

/* Visits a block in use as a root, which is fragile if the program has protected some of it. */
void mdn_search_block(struct mdn_root_visitor *visitor, const struct mdn_block *block);

#endif
