/* libgc's kinds of block, their descriptors, and allocation by kind.

   Each libgc kind is backed by a collector kind of its own, and by a second one for its debug
   blocks, so that a debug header is never guessed from a block's contents. */
#ifndef MDN_LIBGC_KINDS_H
#define MDN_LIBGC_KINDS_H

#include "libgc/adapter.h"

#pragma GCC visibility push(hidden)

/* Programs have the first four numbers compiled in. */
enum {
    MDN_LIBGC_ATOMIC = GC_I_PTRFREE,
    MDN_LIBGC_NORMAL = GC_I_NORMAL,
    MDN_LIBGC_UNCOLLECTABLE,
    MDN_LIBGC_ATOMIC_UNCOLLECTABLE,
    MDN_LIBGC_TYPED,
    MDN_LIBGC_FINALIZED,
    MDN_LIBGC_FIRST_CLIENT_KIND,
    MDN_LIBGC_KIND_LIMIT = 30
};

struct mdn_libgc_kind {
    const char *name;
    GC_word descriptor;
    bool adds_size; /* a block's descriptor is the kind's plus the block's size */
    bool zeroed;
    bool protects_referents; /* what dead blocks point to lives until they are disclaimed */
    uint8_t debug_host_kind; /* 0 until first used */
    GC_disclaim_proc disclaim;
    GC_describe_type_fn describe;
    void **free_lists; /* unused, but the client may keep no other pointer to them */
};

extern struct mdn_libgc_kind mdn_libgc_kinds[MDN_LIBGC_KIND_LIMIT];
extern int mdn_libgc_kind_count;

/* The collector's kind for each of libgc's. One that does not exist yet has a number whose bins
   are always empty, so the fast paths need no test for having started. */
extern uint8_t mdn_libgc_host_kinds[MDN_LIBGC_KIND_LIMIT];

/* Bit N is set if the collector's kind N holds debug blocks, or counts in GC_non_gc_bytes. */
extern uint64_t mdn_libgc_debug_mask, mdn_libgc_uncollectable_mask;

/* GC_all_interior_pointers, as last passed on. It is also the number of bytes of padding that
   let a pointer just past a block's end hold the block. */
extern bool mdn_libgc_interior;

/* libgc has free lists, and size classes, up to here. */
enum { MDN_LIBGC_LISTED_BYTES = 2048 };

/* The bin for each small size of the two commonest kinds, padding included. */
enum { MDN_LIBGC_SMALL_BYTES = 512 };
extern uint32_t mdn_libgc_bin_offsets[MDN_LIBGC_NORMAL + 1][MDN_LIBGC_SMALL_BYTES];

/* kinds.c. The first two are locked. */

void mdn_libgc_kinds_start(void);
void mdn_libgc_kinds_apply_interior(void);

unsigned mdn_libgc_debug_host_kind(int kind);

/* libgc's kind for any of the collector's, those of the native API included. */
int mdn_libgc_kind_of(unsigned host_kind);

/* The mask of the collector's kinds that back one of libgc's. Locked. */
uint64_t mdn_libgc_kind_mask(int kind);

/* Starts the adapter if need be, and aborts unless the kind exists. */
static inline void mdn_libgc_kind_require(int kind)
{
    mdn_libgc_start();
    if (kind < 0 || kind >= mdn_load_acquire(&mdn_libgc_kind_count))
        mdn_libgc_abort("No such kind of object: GC_new_kind did not return this number");
}

static inline unsigned mdn_libgc_host_kind(int kind)
{
    return mdn_load(&mdn_libgc_host_kinds[kind]);
}

static inline bool mdn_libgc_kind_is_uncollectable(int kind)
{
    return kind == MDN_LIBGC_UNCOLLECTABLE || kind == MDN_LIBGC_ATOMIC_UNCOLLECTABLE;
}

/* descriptors.c */

/* The adapter's own mark procedures follow those that compilers may claim. */
enum {
    MDN_LIBGC_LONG_BITMAP_PROC = GC_RESERVED_MARK_PROCS,
    MDN_LIBGC_ARRAY_PROC,
    MDN_LIBGC_FIRST_CLIENT_PROC
};

static inline GC_word mdn_libgc_proc_descriptor(unsigned index, GC_word environment)
{
    return (environment << GC_LOG_MAX_MARK_PROCS | index) << GC_DS_TAG_BITS | GC_DS_PROC;
}

/* Locked. */
void mdn_libgc_set_mark_procedure(unsigned index, GC_mark_proc procedure);

/* Marks from the words that a descriptor names, among the `bytes` bytes at `start`. */
void mdn_libgc_trace(struct mdn_marker *marker, void *start, size_t bytes, GC_word descriptor);

/* The same for a whole block. `kind` is its struct mdn_libgc_kind. */
void mdn_libgc_trace_block(struct mdn_marker *marker, void *block, size_t bytes, void *kind);

/* typed.c */

void mdn_libgc_trace_long_bitmap(struct mdn_marker *marker, void *start, size_t bytes,
                                 GC_word layout);
void mdn_libgc_trace_array(struct mdn_marker *marker, void *block, size_t bytes);

/* alloc.c */

/* Exactly `bytes` or more in one of the collector's kinds, or NULL. No callback is made. */
void *mdn_libgc_alloc_raw(unsigned host_kind, size_t bytes);

/* Warns, and returns whatever the client's out-of-memory function does. That may also jump out
   or throw, so hold nothing across this. */
void *mdn_libgc_out_of_memory(size_t size);

/* Fills a block of length + 1 bytes with a string. If there is no block, sets errno. */
char *mdn_libgc_fill_string(char *block, const char *text, size_t length);

/* The size of a block that was just allocated with at least `bytes`, which is not 0. */
static inline size_t mdn_libgc_cell_bytes(const void *block, size_t bytes)
{
    return bytes <= MIDDEN_GC_INLINE_BYTES ? (bytes + 15) & ~(size_t)15 : GC_size(block);
}

#pragma GCC visibility pop

#endif
