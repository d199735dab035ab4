/* The calls of sanitizer/msan_interface.h, which programs make when they see that they are being
   compiled with this instrumentation. */
#include "check/channel.h"
#include "check/unset/judge.h"
#include "check/unset/origins.h"
#include "check/unset/planes.h"
#include "check/unset/thread.h"
#include "check/wrapped.h"
#include "os/print.h"

#pragma GCC diagnostic ignored "-Wmissing-prototypes"

void __msan_unpoison(uintptr_t start, size_t bytes)
{
    mdn_planes_define(start, bytes);
}

void __msan_unpoison_string(const char *text)
{
    mdn_planes_define((uintptr_t)text, strlen(text) + 1);
}

static uint32_t origin_at(struct mdn_origin place)
{
    uint32_t stack = mdn_channel_capture(&place);
    return stack <= MDN_ORIGIN_NUMBER ? stack : 0;
}

void __msan_poison(uintptr_t start, size_t bytes)
{
    mdn_planes_undefine(start, bytes, origin_at(mdn_origin_of_caller()));
}

void __msan_allocated_memory(uintptr_t start, size_t bytes)
{
    mdn_planes_undefine(start, bytes, origin_at(mdn_origin_of_caller()));
}

void __msan_partial_poison(uintptr_t start, const uint8_t *bits, size_t bytes)
{
    mdn_planes_undefine(start, bytes, origin_at(mdn_origin_of_caller()));
    for (size_t i = 0; i < bytes && mdn_shadow_find(start + i); i++)
        *mdn_shadow_find(start + i) = bits[i];
}

void __msan_copy_shadow(uintptr_t to, uintptr_t from, size_t bytes)
{
    mdn_planes_move(to, from, bytes);
}

intptr_t __msan_test_shadow(uintptr_t start, size_t bytes)
{
    struct mdn_origin caller = mdn_origin_of_caller();
    uintptr_t unset = mdn_judge_range(start, bytes, &caller);
    return unset ? (intptr_t)(unset - start) : -1;
}

void __msan_check_mem_is_initialized(uintptr_t start, size_t bytes)
{
    struct mdn_origin caller = mdn_origin_of_caller(), here = mdn_origin_here();
    uintptr_t unset = mdn_judge_range(start, bytes, &caller);
    if (unset)
        mdn_origins_report_bytes((struct mdn_range){start, start + bytes}, unset, 1, &here);
    __asm__ volatile(""); /* `here` is good only while this frame is */
}

void __msan_print_shadow(uintptr_t start, size_t bytes)
{
    struct mdn_origin caller = mdn_origin_of_caller();
    for (uintptr_t at = start; (at = mdn_judge_range(at, start + bytes - at, &caller)); at++)
        mdn_print("byte %zu at %#zx has the unset bits %#x", (size_t)(at - start), (size_t)start,
                  *mdn_shadow_find(at));
}

__asm__(".globl __msan_dump_shadow; .set __msan_dump_shadow, __msan_print_shadow");

uint32_t __msan_get_origin(uintptr_t address)
{
    const uint8_t *shadow = mdn_shadow_find(address);
    return shadow ? *mdn_origin_slot(address, shadow) & MDN_ORIGIN_SOURCE : 0;
}

void __msan_set_origin(uintptr_t start, size_t bytes, uint32_t origin)
{
    for (uintptr_t at = start; at < start + bytes && mdn_shadow_find(at); at++) {
        mdn_any_word *slot = mdn_origin_slot(at, mdn_shadow_find(at));
        *slot = (*slot & ~MDN_ORIGIN_SOURCE) | (origin & MDN_ORIGIN_SOURCE);
    }
}

int __msan_origin_is_descendant_or_same(uint32_t origin, uint32_t other)
{
    return origin == other;
}

int __msan_get_track_origins(void)
{
    return 1;
}

void __msan_scoped_disable_interceptor_checks(void)
{
    mdn_unset_thread.unchecked_depth++;
}

void __msan_scoped_enable_interceptor_checks(void)
{
    mdn_unset_thread.unchecked_depth--;
}

void __msan_set_death_callback(void (*callback)(void))
{
    mdn_store(&mdn_channel_last_words, callback);
}

/* Contexts follow frames, so nothing has to change when plain code calls, or a fiber takes over. */

void __msan_unpoison_param(size_t count)
{
    (void)count;
}

void __msan_start_switch_fiber(const void *bottom, size_t bytes)
{
    (void)bottom, (void)bytes;
}

void __msan_finish_switch_fiber(const void **old_bottom, size_t *old_bytes)
{
    if (old_bottom)
        *old_bottom = NULL;
    if (old_bytes)
        *old_bytes = 0;
}

/* A destroyed object is not made unset: plain code may construct its equal in the same place. */
void __sanitizer_dtor_callback(const void *start, size_t bytes)
{
    (void)start, (void)bytes;
}

__asm__(".globl __sanitizer_dtor_callback_fields, __sanitizer_dtor_callback_vptr\n"
        ".set __sanitizer_dtor_callback_fields, __sanitizer_dtor_callback\n"
        ".set __sanitizer_dtor_callback_vptr, __sanitizer_dtor_callback");
