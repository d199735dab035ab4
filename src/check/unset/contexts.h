/* Checked functions pass each other the shadow of arguments and results in a context, which each
   asks for on entry. Plain code does not keep it up. So a function that plain code or the kernel
   calls starts a context of its own, with every argument set, and its callees share that. Nothing
   stale then reaches a callback, and nothing that it does shows in the plain function's result.
   Contexts follow frames and not threads, so signal handlers and fibers need nothing more.

   A callee finds its caller's context in the plane of links, at the place where it has saved the
   frame pointer. That is just below the caller's stack pointer, which the caller knew on entry. */
#ifndef MDN_CHECK_UNSET_CONTEXTS_H
#define MDN_CHECK_UNSET_CONTEXTS_H

#include "check/unset/planes.h"
#include "os/frames.h"

enum { MDN_CONTEXT_PART_BYTES = 800 };

/* All but the last field are laid out by Clang. Each argument begins at a multiple of 8 bytes, and
   its origin is at the same offset. */
struct mdn_context {
    uint8_t arguments[MDN_CONTEXT_PART_BYTES];
    uint8_t result[MDN_CONTEXT_PART_BYTES];
    /* As va_list has them: the general registers, the vector ones, and then the stack. */
    uint8_t variadic[MDN_CONTEXT_PART_BYTES];
    uint32_t variadic_origins[MDN_CONTEXT_PART_BYTES / 4];
    uint64_t variadic_stack_bytes;
    uint32_t argument_origins[MDN_CONTEXT_PART_BYTES / 4];
    uint32_t result_origin, unused;
    uintptr_t first_frame; /* of the function that started it; plain frames lie above */
};

enum { MDN_VARIADIC_VECTORS_AT = 48, MDN_VARIADIC_STACK_AT = 176 };

/* Links outlive their frames, so one names its frame by its place, function and return address. */
struct mdn_link {
    uint32_t distance; /* up to the frame pointer */
    uint32_t tag;
    struct mdn_context *context;
};

/* What a frame pointer points to. */
struct mdn_frame_record {
    uintptr_t outer, returns_to;
};

MDN_FAST struct mdn_link *mdn_link_below(uintptr_t sp)
{
    uint8_t *shadow = mdn_shadow_find(sp - sizeof(struct mdn_frame_record));
    return shadow ? (struct mdn_link *)(shadow - MDN_PLANE_BYTES) : NULL;
}

/* Which checked function last had a frame here. A saved frame pointer needs no origin. */
MDN_FAST mdn_any_word *mdn_frame_stamp(uintptr_t fp)
{
    return mdn_word_origin(mdn_word_at(fp, mdn_shadow_find(fp)));
}

MDN_FAST uint32_t mdn_frame_tag(uintptr_t fp)
{
    return *mdn_frame_stamp(fp) ^ (uint32_t)((const struct mdn_frame_record *)fp)->returns_to;
}

/* The context of the checked function that is making a call, or NULL if it is not known. */
MDN_FAST struct mdn_context *mdn_context_of(const struct mdn_origin *caller)
{
    const struct mdn_link *link = mdn_link_below(caller->sp);
    return link && link->distance &&
                   caller->sp - sizeof(struct mdn_frame_record) + link->distance == caller->fp &&
                   link->tag == mdn_frame_tag(caller->fp)
               ? link->context
               : NULL;
}

/* A checked function has moved its stack pointer down, by about so much. */
void mdn_context_follow(const struct mdn_origin *function, size_t bytes);

#endif
