#include "os/syscall.h"

#include "os/ranks.h"

size_t mdn_refused_calls;

long mdn_host_call(uintptr_t a, uintptr_t b, uintptr_t c, uintptr_t d, uintptr_t e, uintptr_t f,
                   enum mdn_call call)
{
    /* Every thread that takes or returns a span would wait for such a call. The ranks are read
       last, since other calls may come from a child of clone that has no TLS. */
    mdn_assert((call > MDN_CALL_mincore && call != MDN_CALL_openat) ||
               !mdn_ranks_held(MDN_RANK_PAGES));
    if (mdn_call_rows[call].tier == MDN_VITAL)
        return mdn_syscall(mdn_call_rows[call].number, a, b, c, d, e, f);
    /* Sequentially consistent: either mdn_host_expect_filter sees this count, or we its refusal. */
    struct mdn_host *host = mdn_host;
    __atomic_add_fetch(&host->calls_in_flight, 1, __ATOMIC_SEQ_CST);
    long result = -EPERM;
    if (mdn_host_allows(call))
        result = mdn_syscall(mdn_call_rows[call].number, a, b, c, d, e, f);
    else
        __atomic_add_fetch(&mdn_refused_calls, 1, __ATOMIC_RELAXED);
    __atomic_sub_fetch(&host->calls_in_flight, 1, __ATOMIC_RELEASE);
    return result;
}
