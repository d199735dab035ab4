/* Checking what a call of libc's is about to touch against the exact bounds of our blocks. */
#ifndef MDN_CHECK_CALLS_H
#define MDN_CHECK_CALLS_H

#include "check/access.h"
#include "check/detector.h"
#include "check/wrapped.h"

/* How much may be touched from here on; SIZE_MAX outside our blocks. */
MDN_FAST size_t room_in_block(const void *pointer)
{
    struct mdn_block block;
    uintptr_t address = (uintptr_t)pointer;
    if (!mdn_block_find(address, &block))
        return SIZE_MAX;
    return mdn_block_is_freed(&block) || address < block.start ? 0 : mdn_excess(block.end, address);
}

/* The same by whatever the detector knows, if that is less than `most`; or else at least that. */
MDN_FAST size_t room_at(const void *pointer, size_t most)
{
#ifdef MDN_DETECTOR_HAS_ROOM
    return mdn_detector_room(pointer, most);
#else
    (void)most;
    return room_in_block(pointer);
#endif
}

MDN_FAST void check(const void *pointer, size_t bytes, enum mdn_fault_action action)
{
    mdn_detector_call(pointer, bytes, action);
    if (!MDN_DETECTOR_SEES_BOUNDS && mdn_unlikely(bytes > room_in_block(pointer))) {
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

/* Leaves alone a string that has no known end nearby, so the call may still refuse it. */
MDN_FAST void reads_text(const char *text, size_t most)
{
    enum { NEAR_BYTES = 4096 };
    size_t room = room_at(text, NEAR_BYTES);
    if (MDN_DETECTOR_SEES_BOUNDS && room == NEAR_BYTES)
        room = room_in_block(text);
    if (room < most && MDN_REAL(strnlen)(text, room) == room)
        reads(text, room + 1);
}

/* A detector that sees bounds defines this. It checks a format, its strings and its %n, and leaves
   `arguments` as they are. It stops at what it does not know, such as a numbered argument. */
void mdn_formats_check_printing(const char *format, va_list arguments);

/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define WRAP(type, name, parameters, arguments, checks)                                            \
    type name parameters                                                                           \
    {                                                                                              \
        checks;                                                                                    \
        return MDN_REAL(name) arguments;                                                           \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

/* The body of a function whose last named parameter is `format`. */
#define RETURN_WITH_ARGUMENTS(call)                                                                \
    va_list arguments;                                                                             \
    va_start(arguments, format);                                                                   \
    int length = (call);                                                                           \
    va_end(arguments);                                                                             \
    return length

#endif
