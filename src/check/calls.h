/* Checking what a call of libc's is about to touch against the exact bounds of our blocks. */
#ifndef MDN_CHECK_CALLS_H
#define MDN_CHECK_CALLS_H

#include "check/access.h"
#include "check/detector.h"
#include "check/wrapped.h"

/* How much may be touched from here on; SIZE_MAX outside our blocks. */
MDN_FAST size_t room_at(const void *pointer)
{
    struct mdn_block block;
    uintptr_t address = (uintptr_t)pointer;
    if (!mdn_block_find(address, &block))
        return SIZE_MAX;
    return mdn_block_is_freed(&block) || address < block.start ? 0 : mdn_excess(block.end, address);
}

MDN_FAST void check(const void *pointer, size_t bytes, enum mdn_fault_action action)
{
    mdn_detector_call(pointer, bytes, action);
    if (!MDN_DETECTOR_SEES_BOUNDS && mdn_unlikely(bytes > room_at(pointer))) {
        struct mdn_origin origin = mdn_origin_here();
        mdn_access_report_call((uintptr_t)pointer, bytes, action, &origin);
    }
}

MDN_FAST void reads(const void *pointer, size_t bytes)
{
    check(pointer, bytes, MDN_FAULT_READ);
}

MDN_FAST void writes(const void *pointer, size_t bytes)
{
    check(pointer, bytes, MDN_FAULT_WRITE);
}

/* Leaves alone a string that is in none of our blocks, so the call may still refuse it. */
MDN_FAST void reads_text(const char *text, size_t most)
{
    size_t room = room_at(text);
    if (room < most && strnlen(text, room) == room)
        reads(text, room + 1);
}

/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define WRAP(type, name, parameters, arguments, checks)                                            \
    type name parameters                                                                           \
    {                                                                                              \
        checks;                                                                                    \
        return MDN_REAL(name) arguments;                                                           \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
