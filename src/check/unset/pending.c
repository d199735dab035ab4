/* This file is compiled to use no vector register, since it runs while a call's arguments are in
   them, at any width. */
#include "check/unset/pending.h"

void mdn_pending_attest(const struct mdn_context *running)
{
    struct mdn_unset_thread *thread = &mdn_unset_thread;
    size_t bytes = thread->pending_bytes;
    mdn_compiler_fence();
    uintptr_t start = mdn_load(&thread->pending) / 8; /* 0 if a signal handler came between */
    mdn_store(&thread->pending, 0);
    uint8_t *shadow = start && running == thread->pending_context ? mdn_shadow_find(start) : NULL;
    if (!shadow)
        return;
    for (struct mdn_word word = mdn_word_at(start, shadow); word.address < start + bytes;
         word = mdn_word_step(word, 1))
        if (*word.shadow)
            mdn_word_attest(word, mdn_word_value(word));
}

/* Called between the store of an unset value's shadow and those of its origin and itself. */
uint32_t __msan_chain_origin(uint32_t origin);
uint32_t __msan_chain_origin(uint32_t origin)
{
    struct mdn_unset_thread *thread = &mdn_unset_thread;
    uintptr_t start = thread->last_store / 8;
    size_t code = thread->last_store % 8;
    size_t bytes = code == MDN_STORE_OF_ANY_SIZE ? thread->last_store_bytes : (size_t)1 << code;
    struct mdn_origin caller = mdn_origin_of_caller();
    const struct mdn_context *context = mdn_context_of(&caller);
    if (thread->pending)
        mdn_pending_attest(context);
    origin &= MDN_ORIGIN_SOURCE;
    uint8_t *shadow = mdn_shadow_find(start);
    if (!shadow || !bytes)
        return origin;
    if ((start | bytes) % MDN_WORD_BYTES) {
        /* The witness will vouch for whole words. And the caller may leave out the last origin. */
        struct mdn_word first = mdn_word_at(start, shadow);
        struct mdn_word last = mdn_word_at(start + bytes - 1, shadow + bytes - 1);
        mdn_word_settle(first, ~mdn_word_part(first, start, start + bytes));
        mdn_word_settle(last, ~mdn_word_part(last, start, start + bytes));
        *mdn_word_origin(last) = origin;
    }
    thread->pending_bytes = bytes;
    thread->pending_context = context;
    mdn_compiler_fence();
    thread->pending = start * 8;
    return origin;
}
