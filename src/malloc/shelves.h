/* The spans behind the threads' caches, which are a space. A *shelf* is that space's offers of one
   size class: every span that has a free cell. The first threads have shelves to themselves, and
   later ones share. Shelves with no thread are an orphan, whose spans others adopt. *Private*
   shelves are a midden_heap's (user_heap.h), and neither give spans to others nor take theirs.

   Any thread returns cells under the shelf lock, so the memory of a parked thread still goes back
   to the page heap. The functions that follow mdn_shelves_may_have take that lock themselves. */
#ifndef MDN_MALLOC_SHELVES_H
#define MDN_MALLOC_SHELVES_H

#include "heap/space.h"
#include "malloc/bin.h"
#include "os/lock.h"

struct mdn_shelves {
    struct mdn_lock lock;
    size_t free_bytes, reported_free_bytes;
    struct mdn_span *emptied; /* a chain, to be destroyed once the lock is released */
    bool is_purging;          /* some of its spans are off their shelf: see mdn_shelves_age */
    bool has_lost_purger;     /* to a fork */
    struct mdn_space space;
    struct {
        size_t spans, cells, free_cells;
    } counts[MDN_CLASS_COUNT];

    /* Under the registry's lock. */
    _Alignas(MDN_CACHE_LINE_BYTES) struct mdn_shelves *next;
    struct mdn_shelves *next_public;
    struct mdn_shelves *next_orphan; /* or the next private ones that are not in use */
    unsigned threads;
    bool is_private; /* for ever */
};

/* The registry writes these under its lock, with release stores. Shelves are never freed, so a
   reader needs no lock. */
extern MDN_HIDDEN struct mdn_all_shelves {
    struct mdn_shelves *newest, *newest_public, *orphans;
} mdn_all_shelves;

/* The others follow by `next`. */
static inline struct mdn_shelves *mdn_shelves_first(void)
{
    return mdn_load_acquire(&mdn_all_shelves.newest);
}

/* While fork holds it, no thread can take any shelf lock. */
extern MDN_HIDDEN struct mdn_lock mdn_shelf_gate;

static inline void mdn_shelves_lock(struct mdn_shelves *shelves)
{
    mdn_gate_pass(&mdn_shelf_gate, &shelves->lock, MDN_RANK_SHELF);
}

/* Also destroys the spans that have become empty. */
void mdn_shelves_unlock(struct mdn_shelves *shelves);

static inline bool mdn_shelves_try_lock(struct mdn_shelves *shelves)
{
    return mdn_gate_try(&mdn_shelf_gate, &shelves->lock, MDN_RANK_SHELF);
}

/* A hint, with no lock: whether a shelf has spans. */
__attribute__((no_sanitize("thread"))) static inline bool
mdn_shelves_may_have(const struct mdn_shelves *shelves, unsigned size_class)
{
    return shelves->space.offers[size_class].first;
}

/* Reserves up to `wanted` cells, writing their entries downwards from `end`, so that a bin gives
   them out in address order. Returns how many: 0 when memory runs out. Adds to `grown_bytes` what
   it took that was not resident. */
size_t mdn_shelves_take(struct mdn_shelves *shelves, unsigned size_class, struct mdn_entry *end,
                        size_t wanted, size_t *grown_bytes);

/* Frees reserved cells of any shelves, in batches. Overwrites the entries, and returns
   their bytes. */
size_t mdn_shelves_return(struct mdn_entry *entries, size_t count);

/* Frees a cell in use, for a thread that has no cache to put it in. */
size_t mdn_shelves_return_one(struct mdn_entry live);

/* Takes back cells of one span, which were taken and which the caller has made free itself. */
void mdn_shelves_credit(const struct mdn_page *page, size_t cells);

/* For private shelves whose cells nobody is using or returning: frees them all, and keeps up to
   this many bytes of spans, and any that are being purged. */
void mdn_shelves_clear(struct mdn_shelves *shelves, size_t kept_bytes);

/* A shelf keeps its last span even when that is empty, and more after a clearing. This lets them
   go. */
void mdn_shelves_drop_spare(struct mdn_shelves *shelves, unsigned size_class);

/* Ages a shelf's spans, and gives the kernel the free memory of those that have lain idle for more
   than MDN_PURGE_TICKS. Returns the free bytes of the others. No lock is held during the system
   calls: the spans leave the shelf instead, so that cells can be returned to them but not taken. */
size_t mdn_shelves_age(struct mdn_shelves *shelves, unsigned size_class, unsigned ticks);

/* In the child of a fork, with no lock. */
void mdn_shelves_after_fork(struct mdn_shelves *shelves);

/* Adds, by size class, the bytes of the cells that are live or cached, and of the free ones.
   Returns how much of the latter the kernel has. */
size_t mdn_shelves_count(struct mdn_shelves *shelves, size_t *taken_bytes, size_t *free_bytes);

/* The first broken rule of its spans and their counts, or NULL. */
const char *mdn_shelves_verify(struct mdn_shelves *shelves);

#endif
