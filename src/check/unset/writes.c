/* What checked code calls when it writes more than a value: copies, fills and inline assembly. */
#include "check/calls.h"
#include "check/unset/arguments.h"
#include "check/unset/pending.h"

void *__msan_memcpy(void *to, const void *from, size_t bytes);
void *__msan_memmove(void *to, const void *from, size_t bytes);
void *__msan_memset(void *to, int byte, size_t bytes);
void __msan_instrument_asm_store(void *start, size_t bytes);
void __msan_unpoison_alloca(uintptr_t start, size_t bytes);

MDN_FAST void before_copy(void *to, const void *from, size_t bytes)
{
    struct mdn_origin caller = mdn_origin_of_caller();
    mdn_pending_flush(&caller);
    mdn_planes_move((uintptr_t)to, (uintptr_t)from,
                    mdn_sane_bytes(to, mdn_sane_bytes(from, bytes)));
}

/* These end by jumping to the checker's own functions, so a report of bounds names those. */

void *__msan_memcpy(void *to, const void *from, size_t bytes)
{
    before_copy(to, from, bytes);
    return memcpy(to, from, bytes);
}

void *__msan_memmove(void *to, const void *from, size_t bytes)
{
    before_copy(to, from, bytes);
    return memmove(to, from, bytes);
}

void *__msan_memset(void *to, int byte, size_t bytes)
{
    return memset(to, byte, bytes); /* which calls mdn_detector_fill */
}

void __msan_instrument_asm_store(void *start, size_t bytes)
{
    mdn_planes_define((uintptr_t)start, bytes);
}

/* For the locals of a function that is not to be checked. */
void __msan_unpoison_alloca(uintptr_t start, size_t bytes)
{
    struct mdn_origin caller = mdn_origin_of_caller();
    if (start == caller.sp && bytes)
        mdn_context_follow(&caller, bytes);
    mdn_planes_define(start, bytes);
}
