/* How far a thread's caches may grow beyond their small defaults.

   Cached blocks are free memory that no other thread or size can use, so they should be kept only
   where they save a noticeable share of the time. A thread is *hurried* when its caches miss every
   few microseconds, or when its misses meet other threads at the page lock. Only a hurried thread
   is granted more room. Growth thus stops by itself once misses are rare, and a program that fills
   its large blocks, which takes far longer than allocating them, gets little or none.

   All grants together are limited, and the purger counts them as free memory. It revokes them at
   each tick, so a thread keeps only what it goes on earning, or what a busy cache of large blocks
   is using. */
#ifndef MDN_MALLOC_BUDGET_H
#define MDN_MALLOC_BUDGET_H

#include "os/base.h"

struct mdn_budget {
    /* Any thread may change these. */
    size_t granted_bytes;
    bool is_revoked; /* the owner has yet to shrink its caches */

    unsigned misses, contended_misses; /* in this window */
    unsigned grants_left;              /* earned in the last window */
    size_t base_bytes;                 /* likewise: see the limit in budget.c */
    bool is_contended;                 /* likewise */
    bool was_refused;                  /* in a crowd, and in this window, which is then longer */
    uint64_t window_start_ns;
};

/* For the owner, with no lock held: counts misses that a larger cache would have avoided. */
void mdn_budget_count_misses(struct mdn_budget *budget, unsigned misses, bool is_contended);

/* For the owner. False if it may not have that much more. `is_earned`: it has other evidence than
   hurry that more room will pay. */
bool mdn_budget_grant(struct mdn_budget *budget, size_t bytes, bool is_earned);

/* For the owner, after a bin has been refused a grant. */
void mdn_budget_back_off(struct mdn_budget *budget);

/* For any thread. Returns how much had been granted. */
size_t mdn_budget_revoke(struct mdn_budget *budget);

/* Those that the process may run on, as first asked; or a guess, if the kernel will not say. */
unsigned mdn_budget_cpus(void);

/* Whether this is many more threads than can run at once. */
bool mdn_budget_is_crowd(size_t threads);

#endif
