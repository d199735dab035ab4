/* What the hooks note for each thread. */
#ifndef MDN_CHECK_UNSET_THREAD_H
#define MDN_CHECK_UNSET_THREAD_H

#include "check/unset/abi.h"
#include "os/base.h"

enum { MDN_HANDED_CALLS = 8, MDN_HANDED_ARGUMENTS = 4 };

/* Addresses of data are shifted or cut short, so that they hide no leak. */
struct mdn_unset_thread {
    uintptr_t last_store; /* times 8, plus its size: see MDN_STORE_OF_ANY_SIZE */
    size_t last_store_bytes;
    uintptr_t pending; /* times 8; see pending.h */
    size_t pending_bytes;
    uintptr_t callee,
        caller;           /* of the last call through the thunk; the second is where it returns */
    uint32_t last_handed; /* the offset of the newest row below */
    uint32_t unchecked_depth; /* of __msan_scoped_disable_interceptor_checks */
    /* The low halves of the first arguments of the last calls to plain code. */
    _Alignas(16) uint32_t handed[MDN_HANDED_CALLS][MDN_HANDED_ARGUMENTS];
    const struct mdn_context *pending_context;
};

extern MDN_THREAD_LOCAL struct mdn_unset_thread mdn_unset_thread __asm__(MDN_UNSET_NAME(thread));

/* The last call through the thunk writes nothing behind our back. */
MDN_FAST void mdn_handed_forget_last(void)
{
    struct mdn_unset_thread *thread = &mdn_unset_thread;
    uint32_t *row = thread->handed[thread->last_handed / sizeof *thread->handed];
    row[0] = row[1] = row[2] = row[3] = 0;
    thread->last_handed = (thread->last_handed - sizeof *thread->handed) % sizeof thread->handed;
}

MDN_FAST void mdn_handed_note(const uintptr_t arguments[MDN_HANDED_ARGUMENTS])
{
    struct mdn_unset_thread *thread = &mdn_unset_thread;
    thread->last_handed = (thread->last_handed + sizeof *thread->handed) % sizeof thread->handed;
    for (size_t i = 0; i < MDN_HANDED_ARGUMENTS; i++)
        thread->handed[thread->last_handed / sizeof *thread->handed][i] = (uint32_t)arguments[i];
}

#endif
