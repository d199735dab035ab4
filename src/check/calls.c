/* memcpy, strcpy and their kin, checked against the exact bounds of the blocks that they are given.
   Calls that hand a buffer to the kernel are here too, since a guard page only makes those fail. */
#include "check/calls.h"

#include <limits.h>

#include "check/channel.h"
#include "check/fuzzing.h"

/* The formats are the program's. */
#pragma GCC diagnostic ignored "-Wformat-nonliteral"

MDN_SLOW static void report_overlap(uintptr_t to, uintptr_t from, size_t bytes,
                                    const struct mdn_origin *origin)
{
    mdn_channel_report(
        &(struct mdn_record){.type = MDN_RECORD_OVERLAP,
                             .has_address = true,
                             .address = to,
                             .source = from,
                             .access_bytes = bytes,
                             .stacks[MDN_ACCESS_STACK] = mdn_channel_capture(origin)});
}

MDN_FAST void keeps_apart(const void *to, size_t to_bytes, const void *from, size_t from_bytes)
{
    uintptr_t distance = (uintptr_t)to - (uintptr_t)from;
    if (mdn_unlikely(distance < from_bytes || -distance < to_bytes) && to_bytes && from_bytes) {
        struct mdn_origin origin = mdn_origin_here();
        report_overlap((uintptr_t)to, (uintptr_t)from, from_bytes, &origin);
    }
}

MDN_FAST void moves(const void *to, const void *from, size_t bytes)
{
    reads(from, bytes);
    writes(to, bytes);
}

/* Compilers copy a struct to itself with memcpy. */
MDN_FAST void copies(const void *to, const void *from, size_t bytes)
{
    moves(to, from, bytes);
    if (to != from)
        keeps_apart(to, bytes, from, bytes);
}

MDN_FAST size_t measure(const char *text, size_t most)
{
    return most == SIZE_MAX ? MDN_REAL(strlen)(text) : MDN_REAL(strnlen)(text, most);
}

/* The length of a string of which at most so much is read. A shadow does not say where an object
   ends without a search, so there the call is made first, and checked for what it read. */
MDN_FAST size_t reads_string(const char *text, size_t most)
{
    if (MDN_DETECTOR_SEES_BOUNDS) {
        size_t length = measure(text, most);
        reads(text, mdn_min(length + 1, most));
        return length;
    }
    size_t room = room_in_block(text);
    if (room < most) {
        size_t length = measure(text, room);
        if (mdn_likely(length < room))
            return length;
        reads(text, room + 1);
    }
    return measure(text, most);
}

MDN_FAST void copies_string(char *to, const char *from)
{
    size_t bytes = reads_string(from, SIZE_MAX) + 1;
    writes(to, bytes);
    keeps_apart(to, bytes, from, bytes);
}

MDN_FAST void copies_padded(char *to, const char *from, size_t bytes)
{
    size_t copied_bytes = mdn_min(reads_string(from, bytes) + 1, bytes);
    writes(to, bytes);
    keeps_apart(to, copied_bytes, from, copied_bytes);
}

MDN_FAST void appends(char *to, const char *from, size_t most)
{
    char *end = to + reads_string(to, SIZE_MAX);
    size_t length = reads_string(from, most);
    writes(end, length + 1);
    keeps_apart(end, length + 1, from, mdn_min(length + 1, most));
}

MDN_FAST void fills(const void *to, size_t bytes)
{
    writes(to, bytes);
    mdn_detector_fill(to, bytes);
}

MDN_FAST void sends(const void *from, size_t bytes)
{
    reads(from, bytes);
    mdn_detector_send(from, bytes);
}

MDN_FAST void check_parts(const struct iovec *parts, int count, enum mdn_fault_action action)
{
    if (count > 0 && count <= IOV_MAX)
        reads(parts, (size_t)count * sizeof *parts);
    for (int i = 0; parts && count <= IOV_MAX && i < count; i++)
        if (action == MDN_FAULT_READ)
            sends(parts[i].iov_base, parts[i].iov_len);
        else
            check(parts[i].iov_base, parts[i].iov_len, action);
}

MDN_FAST void check_message(const struct msghdr *message, enum mdn_fault_action action)
{
    reads(message, sizeof *message);
    if (message && message->msg_iovlen <= IOV_MAX) {
        check_parts(message->msg_iov, (int)message->msg_iovlen, action);
        check(message->msg_control, message->msg_controllen, action);
    }
}

static size_t product(size_t count, size_t size)
{
    size_t bytes;
    return __builtin_mul_overflow(count, size, &bytes) ? SIZE_MAX : bytes;
}

#define WIDE(count) product(count, sizeof(wchar_t))

/* clang-format off */
WRAP(void *, memcpy, (void *to, const void *from, size_t n), (to, from, n), copies(to, from, n))
WRAP(void *, memmove, (void *to, const void *from, size_t n), (to, from, n), moves(to, from, n))
WRAP(void *, mempcpy, (void *to, const void *from, size_t n), (to, from, n), copies(to, from, n))
WRAP(void *, memset, (void *to, int byte, size_t n), (to, byte, n), fills(to, n))
WRAP(wchar_t *, wmemcpy, (wchar_t *to, const wchar_t *from, size_t n), (to, from, n),
     copies(to, from, WIDE(n)))
WRAP(wchar_t *, wmemmove, (wchar_t *to, const wchar_t *from, size_t n), (to, from, n),
     moves(to, from, WIDE(n)))
WRAP(wchar_t *, wmemset, (wchar_t *to, wchar_t c, size_t n), (to, c, n), writes(to, WIDE(n)))

WRAP(char *, strcpy, (char *to, const char *from), (to, from), copies_string(to, from))
WRAP(char *, stpcpy, (char *to, const char *from), (to, from), copies_string(to, from))
WRAP(char *, strncpy, (char *to, const char *from, size_t n), (to, from, n),
     copies_padded(to, from, n))
WRAP(char *, stpncpy, (char *to, const char *from, size_t n), (to, from, n),
     copies_padded(to, from, n))
WRAP(char *, strcat, (char *to, const char *from), (to, from), appends(to, from, SIZE_MAX))
WRAP(char *, strncat, (char *to, const char *from, size_t n), (to, from, n), appends(to, from, n))
WRAP(wchar_t *, wcscpy, (wchar_t *to, const wchar_t *from), (to, from),
     copies(to, from, WIDE(wcslen(from) + 1)))
WRAP(wchar_t *, wcscat, (wchar_t *to, const wchar_t *from), (to, from),
     copies(to + wcslen(to), from, WIDE(wcslen(from) + 1)))

WRAP(ssize_t, read, (int file, void *to, size_t n), (file, to, n), writes(to, n))
WRAP(ssize_t, pread, (int file, void *to, size_t n, off_t at), (file, to, n, at), writes(to, n))
WRAP(ssize_t, pread64, (int file, void *to, size_t n, off64_t at), (file, to, n, at), writes(to, n))
WRAP(ssize_t, recv, (int file, void *to, size_t n, int flags), (file, to, n, flags), writes(to, n))
WRAP(ssize_t, recvfrom,
     (int file, void *to, size_t n, int flags, __SOCKADDR_ARG peer, socklen_t *peer_bytes),
     (file, to, n, flags, peer, peer_bytes), writes(to, n))
WRAP(ssize_t, readv, (int file, const struct iovec *parts, int n), (file, parts, n),
     check_parts(parts, n, MDN_FAULT_WRITE))
WRAP(ssize_t, readlink, (const char *path, char *to, size_t n), (path, to, n),
     (reads_text(path, SIZE_MAX), writes(to, n)))
WRAP(ssize_t, readlinkat, (int folder, const char *path, char *to, size_t n), (folder, path, to, n),
     (reads_text(path, SIZE_MAX), writes(to, n)))
WRAP(ssize_t, preadv, (int file, const struct iovec *parts, int n, off_t at), (file, parts, n, at),
     check_parts(parts, n, MDN_FAULT_WRITE))
WRAP(ssize_t, preadv64, (int file, const struct iovec *parts, int n, off64_t at),
     (file, parts, n, at), check_parts(parts, n, MDN_FAULT_WRITE))
WRAP(ssize_t, recvmsg, (int file, struct msghdr *message, int flags), (file, message, flags),
     check_message(message, MDN_FAULT_WRITE))
WRAP(ssize_t, getrandom, (void *to, size_t n, unsigned flags), (to, n, flags), writes(to, n))
WRAP(int, poll, (struct pollfd *files, nfds_t n, int timeout), (files, n, timeout),
     writes(files, product(n, sizeof *files)))
WRAP(int, epoll_wait, (int file, struct epoll_event *to, int n, int timeout), (file, to, n, timeout),
     writes(to, product((unsigned)n, sizeof *to)))
WRAP(ssize_t, pwritev, (int file, const struct iovec *parts, int n, off_t at), (file, parts, n, at),
     check_parts(parts, n, MDN_FAULT_READ))
WRAP(ssize_t, pwritev64, (int file, const struct iovec *parts, int n, off64_t at),
     (file, parts, n, at), check_parts(parts, n, MDN_FAULT_READ))
WRAP(ssize_t, sendmsg, (int file, const struct msghdr *message, int flags), (file, message, flags),
     check_message(message, MDN_FAULT_READ))
WRAP(char *, getcwd, (char *to, size_t n), (to, n), writes(to, n))
WRAP(ssize_t, write, (int file, const void *from, size_t n), (file, from, n), sends(from, n))
WRAP(ssize_t, pwrite, (int file, const void *from, size_t n, off_t at), (file, from, n, at),
     sends(from, n))
WRAP(ssize_t, pwrite64, (int file, const void *from, size_t n, off64_t at), (file, from, n, at),
     sends(from, n))
WRAP(ssize_t, send, (int file, const void *from, size_t n, int flags), (file, from, n, flags),
     sends(from, n))
WRAP(ssize_t, sendto,
     (int file, const void *from, size_t n, int flags, __CONST_SOCKADDR_ARG peer,
      socklen_t peer_bytes),
     (file, from, n, flags, peer, peer_bytes), sends(from, n))
WRAP(ssize_t, writev, (int file, const struct iovec *parts, int n), (file, parts, n),
     check_parts(parts, n, MDN_FAULT_READ))
WRAP(size_t, fwrite, (const void *from, size_t size, size_t n, FILE *file), (from, size, n, file),
     sends(from, product(size, n)))
WRAP(int, puts, (const char *text), (text), reads_text(text, SIZE_MAX))
WRAP(int, fputs, (const char *text, FILE *file), (text, file), reads_text(text, SIZE_MAX))

/* What _FORTIFY_SOURCE turns them into. */
WRAP(void *, __memcpy_chk, (void *to, const void *from, size_t n, size_t room),
     (to, from, n, room), copies(to, from, n))
WRAP(void *, __memmove_chk, (void *to, const void *from, size_t n, size_t room),
     (to, from, n, room), moves(to, from, n))
WRAP(void *, __mempcpy_chk, (void *to, const void *from, size_t n, size_t room),
     (to, from, n, room), copies(to, from, n))
WRAP(void *, __memset_chk, (void *to, int byte, size_t n, size_t room), (to, byte, n, room),
     fills(to, n))
WRAP(char *, __strcpy_chk, (char *to, const char *from, size_t room), (to, from, room),
     copies_string(to, from))
WRAP(char *, __stpcpy_chk, (char *to, const char *from, size_t room), (to, from, room),
     copies_string(to, from))
WRAP(char *, __strncpy_chk, (char *to, const char *from, size_t n, size_t room),
     (to, from, n, room), copies_padded(to, from, n))
WRAP(char *, __strcat_chk, (char *to, const char *from, size_t room), (to, from, room),
     appends(to, from, SIZE_MAX))
WRAP(char *, __strncat_chk, (char *to, const char *from, size_t n, size_t room),
     (to, from, n, room), appends(to, from, n))
WRAP(ssize_t, __read_chk, (int file, void *to, size_t n, size_t room), (file, to, n, room),
     writes(to, n))
WRAP(char *, __stpncpy_chk, (char *to, const char *from, size_t n, size_t room),
     (to, from, n, room), copies_padded(to, from, n))
WRAP(wchar_t *, __wmemcpy_chk, (wchar_t *to, const wchar_t *from, size_t n, size_t room),
     (to, from, n, room), copies(to, from, WIDE(n)))
WRAP(wchar_t *, __wmemmove_chk, (wchar_t *to, const wchar_t *from, size_t n, size_t room),
     (to, from, n, room), moves(to, from, WIDE(n)))
WRAP(wchar_t *, __wmemset_chk, (wchar_t *to, wchar_t c, size_t n, size_t room), (to, c, n, room),
     writes(to, WIDE(n)))
WRAP(wchar_t *, __wcscpy_chk, (wchar_t *to, const wchar_t *from, size_t room), (to, from, room),
     copies(to, from, WIDE(wcslen(from) + 1)))
WRAP(wchar_t *, __wcscat_chk, (wchar_t *to, const wchar_t *from, size_t room), (to, from, room),
     copies(to + wcslen(to), from, WIDE(wcslen(from) + 1)))
WRAP(ssize_t, __pread_chk, (int file, void *to, size_t n, off_t at, size_t room),
     (file, to, n, at, room), writes(to, n))
WRAP(ssize_t, __pread64_chk, (int file, void *to, size_t n, off64_t at, size_t room),
     (file, to, n, at, room), writes(to, n))
WRAP(ssize_t, __recv_chk, (int file, void *to, size_t n, size_t room, int flags),
     (file, to, n, room, flags), writes(to, n))
WRAP(ssize_t, __recvfrom_chk,
     (int file, void *to, size_t n, size_t room, int flags, __SOCKADDR_ARG peer,
      socklen_t *peer_bytes),
     (file, to, n, room, flags, peer, peer_bytes), writes(to, n))
WRAP(ssize_t, __readlink_chk, (const char *path, char *to, size_t n, size_t room),
     (path, to, n, room), (reads_text(path, SIZE_MAX), writes(to, n)))
WRAP(ssize_t, __readlinkat_chk, (int folder, const char *path, char *to, size_t n, size_t room),
     (folder, path, to, n, room), (reads_text(path, SIZE_MAX), writes(to, n)))
WRAP(char *, __getcwd_chk, (char *to, size_t n, size_t room), (to, n, room), writes(to, n))
WRAP(int, __poll_chk, (struct pollfd *files, nfds_t n, int timeout, size_t room),
     (files, n, timeout, room), writes(files, product(n, sizeof *files)))
/* clang-format on */

/* glibc has these only from 2.38, so they are written out. */

MDN_FAST size_t copy_within(char *to, const char *from, size_t most)
{
    size_t length = reads_string(from, SIZE_MAX), bytes = mdn_min(length + 1, most);
    if (bytes) {
        writes(to, bytes);
        keeps_apart(to, bytes, from, bytes);
        MDN_REAL(memmove)(to, from, bytes - 1);
        to[bytes - 1] = '\0';
    }
    return length;
}

MDN_FAST size_t append_within(char *to, const char *from, size_t most)
{
    size_t length = reads_string(to, most);
    return length + copy_within(to + length, from, most - length);
}

size_t strlcpy(char *to, const char *from, size_t most)
{
    return copy_within(to, from, most);
}

size_t strlcat(char *to, const char *from, size_t most)
{
    return append_within(to, from, most);
}

size_t __strlcpy_chk(char *to, const char *from, size_t most, size_t room)
{
    if (most > room)
        __chk_fail();
    return copy_within(to, from, most);
}

size_t __strlcat_chk(char *to, const char *from, size_t most, size_t room)
{
    if (most > room)
        __chk_fail();
    return append_within(to, from, most);
}

size_t strlen(const char *text)
{
    return reads_string(text, SIZE_MAX);
}

size_t strnlen(const char *text, size_t most)
{
    return reads_string(text, most);
}

/* Programs count on its stopping at the first difference. */
MDN_FAST int compare_bytes(const void *left, const void *right, size_t bytes)
{
    size_t room = mdn_min(room_at(left, bytes), room_at(right, bytes));
    if (mdn_unlikely(bytes > room)) {
        int order = MDN_REAL(memcmp)(left, right, room);
        if (order)
            return order;
        reads(left, room + 1);
        reads(right, room + 1);
    }
    return MDN_REAL(memcmp)(left, right, bytes);
}

int memcmp(const void *left, const void *right, size_t bytes)
{
    int order = compare_bytes(left, right, bytes);
    MDN_TELL_FUZZER(memcmp, left, right, bytes, order);
    return order;
}

MDN_FAST int compare_then_check(const char *left, const char *right, size_t most)
{
    size_t same = 0;
    while (same < most && left[same] == right[same] && left[same])
        same++;
    reads(left, mdn_min(same + 1, most));
    reads(right, mdn_min(same + 1, most));
    return same == most ? 0 : (unsigned char)left[same] - (unsigned char)right[same];
}

/* These stop at the terminator as well. */
MDN_FAST int compare_strings(const char *left, const char *right, size_t most)
{
    if (MDN_DETECTOR_SEES_BOUNDS)
        return compare_then_check(left, right, most);
    size_t room = mdn_min(room_in_block(left), room_in_block(right));
    if (room < most) {
        int order = MDN_REAL(strncmp)(left, right, room);
        if (mdn_likely(order || measure(left, room) < room))
            return order;
        reads(left, room + 1);
        reads(right, room + 1);
    }
    return most == SIZE_MAX ? MDN_REAL(strcmp)(left, right) : MDN_REAL(strncmp)(left, right, most);
}

int strcmp(const char *left, const char *right)
{
    int order = compare_strings(left, right, SIZE_MAX);
    MDN_TELL_FUZZER(strcmp, left, right, order);
    return order;
}

int strncmp(const char *left, const char *right, size_t most)
{
    int order = compare_strings(left, right, most);
    MDN_TELL_FUZZER(strncmp, left, right, most, order);
    return order;
}

/* In parentheses, as glibc 2.43 has a macro of this name. */
void *(memchr)(const void *from, int byte, size_t bytes)
{
    if (MDN_DETECTOR_SEES_BOUNDS) {
        char *found = MDN_REAL(memchr)(from, byte, bytes);
        reads(from, found ? (size_t)(found - (const char *)from) + 1 : bytes);
        return found;
    }
    size_t room = room_in_block(from);
    if (mdn_unlikely(bytes > room)) {
        void *found = MDN_REAL(memchr)(from, byte, room);
        if (found)
            return found;
        reads(from, room + 1);
    }
    return MDN_REAL(memchr)(from, byte, bytes);
}

/* A limit that is too generous does no harm until the text reaches it, so the text is measured. */
static void prints(char *to, size_t most, const char *format, va_list arguments)
{
    enum { MOST_SEARCHED_BYTES = 16 * 1024 };
    if (MDN_DETECTOR_SEES_BOUNDS)
        mdn_formats_check_printing(format, arguments);
    if (room_at(to, mdn_min(most, MOST_SEARCHED_BYTES)) >= most)
        return;
    va_list copy;
    va_copy(copy, arguments);
    int length = MDN_REAL(vsnprintf)(NULL, 0, format, copy);
    va_end(copy);
    writes(to, length < 0 ? 0 : mdn_min(most, (size_t)length + 1));
}

/* clang-format off */
WRAP(int, vsprintf, (char *to, const char *format, va_list arguments), (to, format, arguments),
     prints(to, SIZE_MAX, format, arguments))
WRAP(int, vsnprintf, (char *to, size_t n, const char *format, va_list arguments),
     (to, n, format, arguments), prints(to, n, format, arguments))
WRAP(int, __vsnprintf_chk,
     (char *to, size_t n, int flag, size_t room, const char *format, va_list arguments),
     (to, n, flag, room, format, arguments), prints(to, n, format, arguments))
WRAP(int, __vsprintf_chk, (char *to, int flag, size_t room, const char *format, va_list arguments),
     (to, flag, room, format, arguments), prints(to, SIZE_MAX, format, arguments))
/* clang-format on */

int sprintf(char *to, const char *format, ...)
{
    RETURN_WITH_ARGUMENTS(vsprintf(to, format, arguments));
}

int snprintf(char *to, size_t most, const char *format, ...)
{
    RETURN_WITH_ARGUMENTS(vsnprintf(to, most, format, arguments));
}

int __sprintf_chk(char *to, int flag, size_t room, const char *format, ...)
{
    RETURN_WITH_ARGUMENTS(__vsprintf_chk(to, flag, room, format, arguments));
}

int __snprintf_chk(char *to, size_t most, int flag, size_t room, const char *format, ...)
{
    RETURN_WITH_ARGUMENTS(__vsnprintf_chk(to, most, flag, room, format, arguments));
}

/* Likewise, asking for too much is harmless if the file has no more than fits. */
MDN_FAST size_t read_stream(void *to, size_t size, size_t count, FILE *file)
{
    size_t bytes = product(size, count), room = room_at(to, bytes);
    if (mdn_likely(bytes <= room))
        return MDN_REAL(fread)(to, size, count, file);
    size_t got = MDN_REAL(fread)(to, 1, room, file);
    if (got == room && ungetc(getc(file), file) != EOF) {
        writes(to, bytes);
        got += MDN_REAL(fread)((char *)to + got, 1, bytes - got, file);
    }
    return got / size;
}

size_t fread(void *to, size_t size, size_t count, FILE *file)
{
    return read_stream(to, size, count, file);
}

size_t __fread_chk(void *to, size_t room, size_t size, size_t count, FILE *file)
{
    if (product(size, count) > room)
        __chk_fail();
    return read_stream(to, size, count, file);
}

MDN_FAST char *check_line(char *line)
{
    if (line)
        writes(line, MDN_REAL(strlen)(line) + 1);
    return line;
}

char *fgets(char *to, int most, FILE *file)
{
    return check_line(MDN_REAL(fgets)(to, most, file));
}

char *__fgets_chk(char *to, size_t room, int most, FILE *file)
{
    return check_line(MDN_REAL(__fgets_chk)(to, room, most, file));
}
