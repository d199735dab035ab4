#include "check/unset/arguments.h"

#include <limits.h>
#include <netinet/in.h>
#include <sys/syscall.h>
#include <sys/un.h>

#include "check/unset/judge.h"
#include "check/unset/origins.h"
#include "check/unset/thread.h"
#include "os/probe.h"

/* A stack that begins on the callee's first instruction. */
static struct mdn_origin entry_of(const struct mdn_libc_call *call)
{
    const struct mdn_call_frame *frame = call->frame;
    return (struct mdn_origin){
        .pc = frame->callee + 1, .sp = (uintptr_t)&frame->returns_to, .fp = frame->callers_fp};
}

void mdn_call_uses_value(const struct mdn_libc_call *call, unsigned argument, const uint8_t *shadow,
                         size_t bytes, uint32_t origin)
{
    if (mdn_likely(mdn_shadow_clean_bytes(shadow, bytes) == bytes) ||
        mdn_unset_thread.unchecked_depth)
        return;
    struct mdn_origin entry = entry_of(call);
    mdn_origins_report(
        (struct mdn_record){.type = MDN_RECORD_UNSET_VALUE, .argument = (uint8_t)argument}, &entry,
        origin);
}

void mdn_call_uses_bytes(const struct mdn_libc_call *call, unsigned argument, uintptr_t start,
                         size_t bytes)
{
    bytes = mdn_sane_bytes((const void *)start, bytes);
    uintptr_t unset = mdn_judge_range(start, bytes, &call->caller);
    if (mdn_likely(!unset) || mdn_unset_thread.unchecked_depth)
        return;
    struct mdn_origin entry = entry_of(call);
    mdn_origins_report_bytes((struct mdn_range){start, start + bytes}, unset, argument, &entry);
}

/* How much we may read. A bad pointer should fault in the callee, and not here. */
static size_t readable_bytes(uintptr_t start, size_t most_bytes)
{
    return start >= 64 * MDN_KIB && mdn_shadow_find(start)
               ? mdn_min(most_bytes, room_in_block((const void *)start))
               : 0;
}

void mdn_call_uses_string(const struct mdn_libc_call *call, unsigned argument, uintptr_t start,
                          size_t most_bytes)
{
    size_t bytes = readable_bytes(start, most_bytes);
    if (bytes)
        mdn_call_uses_bytes(call, argument, start,
                            mdn_min(strnlen((const char *)start, bytes) + 1, bytes));
}

/* The kernel refuses a bad pointer with no fault. So what it is to read is looked at only if it
   lies just below bytes that seem unset, which are mapped. */
static bool is_near_unset(uintptr_t start)
{
    const uint8_t *shadow = mdn_shadow_find(start);
    size_t bytes = 4 * MDN_KIB - start % (4 * MDN_KIB);
    return shadow && mdn_shadow_clean_bytes(shadow, bytes) < bytes;
}

static bool can_read(uintptr_t start, size_t bytes)
{
    return readable_bytes(start, bytes) == bytes &&
           (room_in_block((const void *)start) != SIZE_MAX ||
            mdn_os_readable_up(start, start + bytes) == start + bytes);
}

static void uses_parts(const struct mdn_libc_call *call, unsigned argument, uintptr_t start,
                       size_t count)
{
    const struct iovec *parts = (const struct iovec *)start;
    if (count > IOV_MAX || !can_read(start, count * sizeof *parts))
        return;
    mdn_call_uses_bytes(call, argument, start, count * sizeof *parts);
    for (size_t i = 0; i < count; i++)
        mdn_call_uses_bytes(call, argument, (uintptr_t)parts[i].iov_base, parts[i].iov_len);
}

static void uses_message(const struct mdn_libc_call *call, unsigned argument, uintptr_t start)
{
    const struct msghdr *message = (const struct msghdr *)start;
    if (!can_read(start, sizeof *message))
        return;
    mdn_call_uses_bytes(call, argument, (uintptr_t)&message->msg_name, sizeof message->msg_name);
    mdn_call_uses_bytes(call, argument, (uintptr_t)&message->msg_controllen, sizeof(size_t));
    uses_parts(call, argument, (uintptr_t)message->msg_iov, message->msg_iovlen);
}

/* The kernel ignores the padding of each family's address. */
static void uses_address(const struct mdn_libc_call *call, unsigned argument, uintptr_t start,
                         size_t bytes)
{
    if (bytes < sizeof(sa_family_t) || !is_near_unset(start) || !readable_bytes(start, bytes))
        return;
    sa_family_t family = ((const struct sockaddr *)start)->sa_family;
    size_t used_bytes = family == AF_INET    ? offsetof(struct sockaddr_in, sin_zero)
                        : family == AF_INET6 ? offsetof(struct sockaddr_in6, sin6_scope_id)
                                             : sizeof family;
    mdn_call_uses_bytes(call, argument, start, mdn_min(bytes, used_bytes));
    if (family == AF_UNIX)
        mdn_call_uses_string(call, argument, start + sizeof family, bytes - sizeof family);
}

static void uses_system_call(const struct mdn_libc_call *call)
{
    const uintptr_t *values = call->frame->arguments;
    if (values[0] == SYS_write || values[0] == SYS_pwrite64 || values[0] == SYS_sendto)
        mdn_call_uses_bytes(call, 3, values[2], values[3]);
    else if (values[0] == SYS_writev || values[0] == SYS_pwritev)
        uses_parts(call, 3, values[2], (unsigned)values[3]);
}

static bool is_surely_set(uintptr_t start, size_t bytes)
{
    const uint8_t *shadow = mdn_shadow_find(start);
    return bytes <= 256 && (!shadow || mdn_shadow_clean_bytes(shadow, bytes) == bytes);
}

/* A comparison stops at the first difference. */
static void uses_both(const struct mdn_libc_call *call, size_t most_bytes, bool are_strings)
{
    uintptr_t left = call->frame->arguments[0], right = call->frame->arguments[1];
    if (is_surely_set(left, most_bytes) && is_surely_set(right, most_bytes))
        return;
    /* A constant may lie where nothing has been unset, so one readable side has to do. */
    if (mdn_min(left, right) < 64 * MDN_KIB || (left | right) >> 47 ||
        !(readable_bytes(left, 1) || readable_bytes(right, 1)))
        return;
    const char *a = (const char *)left, *b = (const char *)right;
    size_t bytes = mdn_min(most_bytes, mdn_min(room_in_block(a), room_in_block(b))), same = 0;
    while (same < bytes && a[same] == b[same] && (a[same] || !are_strings))
        same++;
    mdn_call_uses_bytes(call, 1, left, mdn_min(same + 1, bytes));
    mdn_call_uses_bytes(call, 2, right, mdn_min(same + 1, bytes));
}

/* So does a search, at what it finds. */
static void uses_searched(const struct mdn_libc_call *call, size_t most_bytes, bool is_string)
{
    uintptr_t start = call->frame->arguments[0];
    int sought = (int)call->frame->arguments[1];
    size_t bytes = is_surely_set(start, most_bytes) ? 0 : readable_bytes(start, most_bytes);
    if (!bytes)
        return;
    const char *text = (const char *)start, *found = text;
    if (is_string)
        while ((size_t)(found - text) < bytes && *found && *found != (char)sought)
            found++;
    else
        found = MDN_REAL(memchr)(text, sought, bytes);
    mdn_call_uses_bytes(call, 1, start, found ? mdn_min((size_t)(found - text) + 1, bytes) : bytes);
}

/* A number is read at least as far as the byte after its decimal digits. */
static void uses_number(const struct mdn_libc_call *call, char use)
{
    const char *text = (const char *)call->frame->arguments[0];
    size_t bytes = readable_bytes((uintptr_t)text, SIZE_MAX), at = 0;
    int base = use == 'J' ? (int)call->frame->arguments[2] : 10;
    while (at < bytes && text[at] == ' ')
        at++;
    at += at < bytes && (text[at] == '-' || text[at] == '+');
    if (base == 0 && at < bytes)
        base = text[at] == '0' ? 8 : 10;
    for (bool allows_point = use == 'R'; at < bytes; at++) {
        if (text[at] == '.' && allows_point)
            allows_point = false;
        else if (text[at] < '0' || text[at] > '9' || text[at] - '0' >= base)
            break;
    }
    mdn_call_uses_bytes(call, 1, (uintptr_t)text, mdn_min(at + 1, bytes));
}

static void uses_target(const struct mdn_libc_call *call, unsigned index, char use)
{
    const uintptr_t *values = call->frame->arguments + index;
    const void *pointer = (const void *)values[0];
    unsigned argument = index + 1;
    switch (use) {
    case 'p':
        if (is_near_unset(values[0]))
            mdn_call_uses_string(call, argument, values[0], PATH_MAX);
        return;
    case 's':
    case 'N':
        mdn_call_uses_string(call, argument, values[0], use == 'N' ? values[1] : SIZE_MAX);
        return;
    case 'b':
    case 'B':
        mdn_call_uses_bytes(call, argument, values[0],
                            use == 'B' ? (unsigned)values[1] : values[1]);
        return;
    case 'P':
        mdn_call_uses_bytes(call, argument, values[0], values[1] * values[2]);
        return;
    case 't':
        mdn_call_uses_bytes(call, argument, values[0], sizeof(struct timespec));
        return;
    case 'w':
        uses_parts(call, argument, values[0], (unsigned)values[1]);
        return;
    case 'm':
        uses_message(call, argument, values[0]);
        return;
    case 'a':
        uses_address(call, argument, values[0], (socklen_t)values[1]);
        return;
    case 'Y':
        uses_system_call(call);
        return;
    case 'f':
    case 'v':
        mdn_call_uses_format(call, index, use == 'v');
        return;
    case 'S':
    case 'L':
    case 'C':
        uses_both(call, use == 'S' ? SIZE_MAX : values[2], use != 'C');
        return;
    case 'I':
    case 'H':
        uses_searched(call, use == 'I' ? SIZE_MAX : values[2], use == 'I');
        return;
    case 'W':
    case 'J':
    case 'R':
        uses_number(call, use);
        return;
    case 'M':
        mdn_planes_move(
            values[0], values[1],
            mdn_sane_bytes(pointer, mdn_sane_bytes((const void *)values[1], values[2])));
        return;
    case 'U':
        mdn_planes_discard(values[0], mdn_sane_bytes(pointer, values[1]));
        return;
    }
}

/* The compiler makes some such calls itself, and the shadow is then a former call's. So it counts
   only if no byte is set, which is never so of a struct with padding. */
static void pass_to_result(struct mdn_context *context, unsigned index, uint64_t bits)
{
    if (context && (*(const mdn_any_long *)(context->arguments + 8 * index) & bits) == bits) {
        *(mdn_any_long *)context->result = bits;
        context->result_origin = context->argument_origins[2 * index];
    }
}

static size_t used_bytes_of(char use)
{
    return use == 'c' ? 1 : use == 'i' ? 4 : use == '-' || use == '.' || use == 'M' ? 0 : 8;
}

__attribute__((used)) void mdn_arguments_check(const struct mdn_call_frame *frame, const char *uses)
{
    struct mdn_libc_call call = {frame, mdn_caller_of(frame), NULL};
    call.context = mdn_context_of(&call.caller);
    /* What is being handed over has not been written yet. */
    mdn_handed_forget_last();
    bool may_write = false;
    for (unsigned i = 0; uses[i]; i++) {
        if (uses[i] == 'D' || uses[i] == 'E') {
            pass_to_result(call.context, i, uses[i] == 'D' ? UINT64_MAX : UINT32_MAX);
            continue;
        }
        const uint8_t *shadow = call.context ? call.context->arguments + 8 * i : NULL;
        if (shadow && *(const mdn_any_long *)shadow)
            mdn_call_uses_value(&call, i + 1, shadow, used_bytes_of(uses[i]),
                                call.context->argument_origins[2 * i]);
        may_write |= uses[i] == 'o' || uses[i] == '.';
        if (uses[i] != 'l' && uses[i] != 'i')
            uses_target(&call, i, uses[i]);
    }
    if (may_write)
        mdn_handed_note(frame->arguments);
}
