/* Giving memory back. Freed pages stay warm for MIDDEN_PURGE_DELAY_MS, because faulting them in
   again costs far more than keeping them. An idle program makes no calls, so once much memory is
   waiting a helper thread keeps the time; it ends when little is left. Where there can be no
   helper, memory goes back as it is freed, but for as much as the program has lately reused. */
#ifndef MDN_HEAP_PURGE_H
#define MDN_HEAP_PURGE_H

#include "os/base.h"

/* A heap with free memory of its own, in caches and in spans that are partly used. */
struct mdn_purge_client {
    /* Called with no lock held, perhaps on a bare thread: ages that memory by some ticks, and gives
       back what has lain unused for more than MDN_PURGE_TICKS. Returns the bytes that are still
       too young. */
    size_t (*age)(unsigned ticks);
    struct mdn_purge_client *next;
};

enum { MDN_PURGE_TICKS = 3 };

/* The client must last for ever. */
void mdn_purge_add_client(struct mdn_purge_client *client);

/* Clients report, roughly, the changes in their free memory. Any lock may be held. */
void mdn_purge_note_slack(ptrdiff_t bytes);

/* Call after freeing memory, with none of the heap's locks held. It never allocates. */
void mdn_purge_poll(void);

/* The same, but near a cgroup's limit it purges at once, and where addresses are scarce it unmaps
   free pages. */
void mdn_purge_poll_with_limits(void);

/* The same again, for malloc, whose users expect free to give memory back as glibc's does. It also
   purges at once in a small heap that is mostly free. `freed_bytes` is the size of the block. */
void mdn_purge_poll_eagerly(size_t freed_bytes);

/* Whether memory is waiting out its delay with no helper, so that only polls will return it. */
bool mdn_purge_needs_polls(void);

/* Returns every free page's memory now, and says whether there was any. */
bool mdn_purge_now(void);

/* The same, and unmaps them too if they are many. */
bool mdn_purge_and_unmap_now(void);

/* Says that free memory is in constant reuse, so that even a few MiB of it are better left to the
   helper than trimmed. */
void mdn_purge_expect_reuse(void);

/* For mallopt. Has memory go back once this much is free, if that is sooner than usual. */
void mdn_purge_start_from(size_t bytes);

/* Between these the helper does not run, for one who walks the heap without its locks. */
void mdn_purge_hold(void);
void mdn_purge_release(void);

/* Change the settings of a running program. */
void mdn_purge_set_delay(size_t delay_ms);
void mdn_purge_allow_helper(bool is_allowed);

/* In the child of a fork. */
void mdn_purge_forget_helper(void);

#endif
