/* A root, as its visitors see it, and the one way to read it. */
#ifndef MDN_WORLD_VISITOR_H
#define MDN_WORLD_VISITOR_H

#include "os/objects.h"
#include "os/page.h"
#include "os/probe.h"
#include "world/ranges.h"
#include "world/registry.h"

enum mdn_root_kind {
    MDN_ROOT_REGISTERS,
    MDN_ROOT_STACK,
    MDN_ROOT_THREAD_LOCAL, /* TLS, pthread keys, and the rest of libc's per-thread data */
    MDN_ROOT_GLOBAL,
    MDN_ROOT_ADDED,
};

struct mdn_root {
    struct mdn_range range;
    enum mdn_root_kind kind;
    bool fragile;                      /* parts may be unreadable: see mdn_root_read */
    const struct mdn_thread *thread;   /* whose it is, or NULL */
    const struct mdn_segment *segment; /* of a global */
};

struct mdn_root_visitor {
    void (*visit)(struct mdn_root_visitor *visitor, const struct mdn_root *root);
    /* These two may be NULL. */
    bool (*wants_segment)(const char *object_name, void *start, size_t bytes);
    void (*correct_stack_pointer)(void **stack_pointer, pthread_t thread);
};

struct mdn_root_reader {
    struct mdn_range rest;
    bool fragile;
    uintptr_t *copy;   /* the caller's buffer, through which a fragile root is read */
    size_t most_words; /* in one piece; so also the buffer's length */

    /* The latest piece, which may be empty, and its address in the root. */
    const uintptr_t *words;
    size_t count;
    uintptr_t address;
};

/* Moves to the root's next piece of aligned words; false at the end. It never faults on a fragile
   root, but skips the pages that cannot be read. */
MDN_FAST bool mdn_root_read(struct mdn_root_reader *reader)
{
    uintptr_t at = reader->address = mdn_align_up(reader->rest.start, sizeof at);
    size_t wanted = mdn_min(mdn_excess(reader->rest.end, at) / sizeof at, reader->most_words);
    if (!wanted)
        return false;
    reader->words = reader->fragile ? reader->copy : (const uintptr_t *)at;
    reader->count =
        reader->fragile ? mdn_os_peek(reader->copy, at, wanted * sizeof at) / sizeof at : wanted;
    reader->rest.start = at + reader->count * sizeof at;
    if (reader->count < wanted)
        reader->rest.start = mdn_align_up(reader->rest.start + 1, mdn_os_page_bytes());
    return true;
}

/* Visits the parts of a root that no gap covers. */
static inline void mdn_root_visit_outside(struct mdn_root_visitor *visitor, struct mdn_root root,
                                          struct mdn_gaps gaps)
{
    for (struct mdn_range rest = root.range; mdn_range_take_outside(&rest, &gaps, &root.range);)
        visitor->visit(visitor, &root);
}

#endif
