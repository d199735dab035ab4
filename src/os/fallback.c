#include "os/fallback.h"

#include "os/print.h"
#include "os/syscall.h"

static struct mdn_fallback *happened;

void mdn_fallback_count(struct mdn_fallback *fallback)
{
    if (__atomic_fetch_add(&fallback->count, 1, __ATOMIC_RELAXED) != 0)
        return;
    fallback->next = mdn_load(&happened);
    while (!__atomic_compare_exchange_n(&happened, &fallback->next, fallback, true,
                                        __ATOMIC_RELEASE, __ATOMIC_RELAXED))
        continue;
}

void mdn_fallback_warn(struct mdn_fallback *fallback, const char *format, ...)
{
    mdn_fallback_count(fallback);
    if (__atomic_exchange_n(&fallback->warned, true, __ATOMIC_RELAXED))
        return;
    va_list arguments;
    va_start(arguments, format);
    mdn_print_list(format, arguments);
    va_end(arguments);
}

void mdn_fallback_print_counts(void)
{
    for (const struct mdn_fallback *each = mdn_load_acquire(&happened); each; each = each->next)
        mdn_print("fallback: %zu %s", mdn_load(&each->count), each->what);
    if (mdn_load(&mdn_refused_calls))
        mdn_print("fallback: %zu system calls left out, for a seccomp filter",
                  mdn_load(&mdn_refused_calls));
}
