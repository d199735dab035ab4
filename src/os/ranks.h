/* The order of locks. A thread waits for a lock only if its rank is above that of every lock that
   the thread holds, so no two threads can wait for each other. docs/design/locks.md says what each
   lock guards.

   Builds with assertions keep count of each thread's locks, and check the order. */
#ifndef MDN_OS_RANKS_H
#define MDN_OS_RANKS_H

#include "os/base.h"

enum mdn_rank {
    MDN_RANK_FORK = 1,
    MDN_RANK_JOURNAL,
    MDN_RANK_COUNTED, /* several may be held, in address order */
    MDN_RANK_WORLD,
    MDN_RANK_ARENA, /* likewise */
    MDN_RANK_LEDGER,
    MDN_RANK_STACKS,
    MDN_RANK_TYPES,
    MDN_RANK_REGISTRY,
    MDN_RANK_CACHE,
    MDN_RANK_SHELF,
    MDN_RANK_LISTED,
    MDN_RANK_STOP_TURN,
    MDN_RANK_MAPPINGS,
    MDN_RANK_TEAM,
    MDN_RANK_PAGES,
    MDN_RANK_STALLED_FORK,
    MDN_RANK_UNSTOPPABLE, /* not a lock: see mdn_unstoppable_begin */
    MDN_RANK_COUNT,
};

/* The rest is for builds with assertions. */

void mdn_ranks_count(enum mdn_rank rank, int change);
bool mdn_ranks_held(enum mdn_rank rank);

/* Sets the thread's counts aside, and on the next call brings them back. For fork, which may be in
   a signal handler that has interrupted the holder of any lock. */
void mdn_ranks_swap(void);

/* A bare thread has no TLS to keep its counts in. There is at most one. */
void mdn_ranks_note_bare_thread(uintptr_t thread_pointer);

#endif
