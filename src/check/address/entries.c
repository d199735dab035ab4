/* What compiled code calls for an access. */
#include "check/address/abi.h"
#include "check/address/report.h"
#include "check/address/shadow.h"

/* The stack begins in the function that made the access. */
MDN_FAST void report(uintptr_t address, size_t bytes, enum mdn_fault_action action, bool is_last)
{
    struct mdn_origin origin = mdn_origin_of_caller();
    mdn_address_report(&(struct mdn_bad_access){address, bytes, action, .is_last = is_last},
                       &origin);
}

MDN_FAST void check(uintptr_t address, size_t bytes, enum mdn_fault_action action, bool is_last)
{
    if (mdn_unlikely(mdn_shadow_room(address, bytes) != bytes))
        report(address, bytes, action, is_last);
}

/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define DEFINE_PAIR(name, parameters, function, size, action)                                      \
    void name parameters                                                                           \
    {                                                                                              \
        function(address, size, action, true);                                                     \
    }                                                                                              \
    void name##_noabort parameters                                                                 \
    {                                                                                              \
        function(address, size, action, false);                                                    \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

#define DEFINE_ACCESSES(size)                                                                      \
    DEFINE_PAIR(__asan_report_load##size, (uintptr_t address), report, size, MDN_FAULT_READ)       \
    DEFINE_PAIR(__asan_report_store##size, (uintptr_t address), report, size, MDN_FAULT_WRITE)     \
    DEFINE_PAIR(__asan_load##size, (uintptr_t address), check, size, MDN_FAULT_READ)               \
    DEFINE_PAIR(__asan_store##size, (uintptr_t address), check, size, MDN_FAULT_WRITE)

MDN_ACCESS_SIZES(DEFINE_ACCESSES)

DEFINE_PAIR(__asan_report_load_n, (uintptr_t address, size_t n), report, n, MDN_FAULT_READ)
DEFINE_PAIR(__asan_report_store_n, (uintptr_t address, size_t n), report, n, MDN_FAULT_WRITE)
DEFINE_PAIR(__asan_loadN, (uintptr_t address, size_t n), check, n, MDN_FAULT_READ)
DEFINE_PAIR(__asan_storeN, (uintptr_t address, size_t n), check, n, MDN_FAULT_WRITE)

#define DEFINE_UNALIGNED(bits)                                                                     \
    uint##bits##_t __sanitizer_unaligned_load##bits(const void *from)                              \
    {                                                                                              \
        uint##bits##_t value;                                                                      \
        check((uintptr_t)from, sizeof value, MDN_FAULT_READ, false);                               \
        __builtin_memcpy(&value, from, sizeof value);                                              \
        return value;                                                                              \
    }                                                                                              \
    void __sanitizer_unaligned_store##bits(void *to, uint##bits##_t value)                         \
    {                                                                                              \
        check((uintptr_t)to, sizeof value, MDN_FAULT_WRITE, false);                                \
        __builtin_memcpy(to, &value, sizeof value);                                                \
    }

DEFINE_UNALIGNED(16)
DEFINE_UNALIGNED(32)
DEFINE_UNALIGNED(64)

/* Each compiled file calls these two as it starts. The second does its work by having this name. */
void __asan_init(void)
{
    mdn_shadow_start();
}

void __asan_version_mismatch_check_v8(void)
{
}

/* The count that new[] keeps before its elements stays open, since plain code reads it too. */
void __asan_poison_cxx_array_cookie(const size_t *cookie)
{
    (void)cookie;
}

/* If there is no such count, no element is destroyed, and operator delete[] says what is wrong. */
size_t __asan_load_cxx_array_cookie(const size_t *cookie)
{
    return mdn_shadow_room((uintptr_t)cookie, sizeof *cookie) == sizeof *cookie ? *cookie : 0;
}
