/* memcpy, strcpy and their kin, checked against the exact bounds of the blocks that they are given.
   Calls that hand a buffer to the kernel are here too, since a guard page only makes those fail. */
#include "check/calls.h"

#include <limits.h>

#include "check/arena.h"
#include "check/channel.h"
#include "check/crash.h"

/* The formats are the program's. */
#pragma GCC diagnostic ignored "-Wformat-nonliteral"

void mdn_call_report(uintptr_t address, size_t bytes, enum mdn_fault_action action,
                     const struct mdn_origin *origin)
{
    struct mdn_block block;
    if (mdn_arena_user.depth || !bytes || !mdn_block_find(address, &block))
        return;
    /* It is reading back what a suppressed overrun wrote. */
    if (block.label->excused && action == MDN_FAULT_READ && !mdn_block_is_freed(&block))
        return;
    struct mdn_record record = mdn_block_record(&block, MDN_RECORD_CALL, address);
    record.action = (uint8_t)action;
    record.access_bytes = bytes;
    record.stacks[MDN_ACCESS_STACK] = mdn_stack_capture(origin, (unsigned)mdn_check_options.depth);
    mdn_crash_unless_suppressed(&record, &block, SIGABRT);
}

MDN_FAST void copies(const void *to, const void *from, size_t bytes)
{
    reads(from, bytes);
    writes(to, bytes);
}

/* The length of a string of which at most so much is read. */
MDN_FAST size_t reads_string(const char *text, size_t most)
{
    size_t room = room_at(text);
    if (room < most) {
        size_t length = strnlen(text, room);
        if (mdn_likely(length < room))
            return length;
        reads(text, room + 1);
    }
    return most == SIZE_MAX ? MDN_REAL(strlen)(text) : strnlen(text, most);
}

MDN_FAST void copies_string(char *to, const char *from)
{
    writes(to, reads_string(from, SIZE_MAX) + 1);
}

MDN_FAST void copies_padded(char *to, const char *from, size_t bytes)
{
    reads_string(from, bytes);
    writes(to, bytes);
}

MDN_FAST void appends(char *to, const char *from, size_t most)
{
    writes(to + reads_string(to, SIZE_MAX), reads_string(from, most) + 1);
}

MDN_FAST void check_parts(const struct iovec *parts, int count, enum mdn_fault_action action)
{
    for (int i = 0; parts && count <= IOV_MAX && i < count; i++)
        check(parts[i].iov_base, parts[i].iov_len, action);
}

static size_t product(size_t count, size_t size)
{
    size_t bytes;
    return __builtin_mul_overflow(count, size, &bytes) ? SIZE_MAX : bytes;
}

#define WIDE(count) product(count, sizeof(wchar_t))

/* clang-format off */
WRAP(void *, memcpy, (void *to, const void *from, size_t n), (to, from, n), copies(to, from, n))
WRAP(void *, memmove, (void *to, const void *from, size_t n), (to, from, n), copies(to, from, n))
WRAP(void *, mempcpy, (void *to, const void *from, size_t n), (to, from, n), copies(to, from, n))
WRAP(void *, memset, (void *to, int byte, size_t n), (to, byte, n), writes(to, n))
WRAP(wchar_t *, wmemcpy, (wchar_t *to, const wchar_t *from, size_t n), (to, from, n),
     copies(to, from, WIDE(n)))
WRAP(wchar_t *, wmemmove, (wchar_t *to, const wchar_t *from, size_t n), (to, from, n),
     copies(to, from, WIDE(n)))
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
WRAP(ssize_t, readlink, (const char *path, char *to, size_t n), (path, to, n), writes(to, n))
WRAP(char *, getcwd, (char *to, size_t n), (to, n), writes(to, n))
WRAP(ssize_t, write, (int file, const void *from, size_t n), (file, from, n), reads(from, n))
WRAP(ssize_t, pwrite, (int file, const void *from, size_t n, off_t at), (file, from, n, at),
     reads(from, n))
WRAP(ssize_t, pwrite64, (int file, const void *from, size_t n, off64_t at), (file, from, n, at),
     reads(from, n))
WRAP(ssize_t, send, (int file, const void *from, size_t n, int flags), (file, from, n, flags),
     reads(from, n))
WRAP(ssize_t, sendto,
     (int file, const void *from, size_t n, int flags, __CONST_SOCKADDR_ARG peer,
      socklen_t peer_bytes),
     (file, from, n, flags, peer, peer_bytes), reads(from, n))
WRAP(ssize_t, writev, (int file, const struct iovec *parts, int n), (file, parts, n),
     check_parts(parts, n, MDN_FAULT_READ))
WRAP(size_t, fwrite, (const void *from, size_t size, size_t n, FILE *file), (from, size, n, file),
     reads(from, product(size, n)))
WRAP(int, puts, (const char *text), (text), reads_text(text, SIZE_MAX))
WRAP(int, fputs, (const char *text, FILE *file), (text, file), reads_text(text, SIZE_MAX))

/* What _FORTIFY_SOURCE turns them into. */
WRAP(void *, __memcpy_chk, (void *to, const void *from, size_t n, size_t room),
     (to, from, n, room), copies(to, from, n))
WRAP(void *, __memmove_chk, (void *to, const void *from, size_t n, size_t room),
     (to, from, n, room), copies(to, from, n))
WRAP(void *, __mempcpy_chk, (void *to, const void *from, size_t n, size_t room),
     (to, from, n, room), copies(to, from, n))
WRAP(void *, __memset_chk, (void *to, int byte, size_t n, size_t room), (to, byte, n, room),
     writes(to, n))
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
/* clang-format on */

size_t strlen(const char *text)
{
    return reads_string(text, SIZE_MAX);
}

/* Programs count on its stopping at the first difference. */
int memcmp(const void *left, const void *right, size_t bytes)
{
    size_t room = mdn_min(room_at(left), room_at(right));
    if (mdn_unlikely(bytes > room)) {
        int order = MDN_REAL(memcmp)(left, right, room);
        if (order)
            return order;
        reads(left, room + 1);
        reads(right, room + 1);
    }
    return MDN_REAL(memcmp)(left, right, bytes);
}

/* These stop at the terminator as well. */
MDN_FAST int compare_strings(const char *left, const char *right, size_t most)
{
    size_t room = mdn_min(room_at(left), room_at(right));
    if (room < most) {
        int order = MDN_REAL(strncmp)(left, right, room);
        if (mdn_likely(order || strnlen(left, room) < room))
            return order;
        reads(left, room + 1);
        reads(right, room + 1);
    }
    return most == SIZE_MAX ? MDN_REAL(strcmp)(left, right) : MDN_REAL(strncmp)(left, right, most);
}

int strcmp(const char *left, const char *right)
{
    return compare_strings(left, right, SIZE_MAX);
}

int strncmp(const char *left, const char *right, size_t most)
{
    return compare_strings(left, right, most);
}

/* In parentheses, as glibc 2.43 has a macro of this name. */
void *(memchr)(const void *from, int byte, size_t bytes)
{
    size_t room = room_at(from);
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
    if (room_at(to) >= most)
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

#define RETURN_WITH_ARGUMENTS(call)                                                                \
    va_list arguments;                                                                             \
    va_start(arguments, format);                                                                   \
    int length = (call);                                                                           \
    va_end(arguments);                                                                             \
    return length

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
size_t fread(void *to, size_t size, size_t count, FILE *file)
{
    size_t bytes = product(size, count), room = room_at(to);
    if (mdn_likely(bytes <= room))
        return MDN_REAL(fread)(to, size, count, file);
    size_t got = MDN_REAL(fread)(to, 1, room, file);
    if (got == room && ungetc(getc(file), file) != EOF) {
        writes(to, bytes);
        got += MDN_REAL(fread)((char *)to + got, 1, bytes - got, file);
    }
    return got / size;
}

char *fgets(char *to, int most, FILE *file)
{
    char *line = MDN_REAL(fgets)(to, most, file);
    if (line)
        writes(to, MDN_REAL(strlen)(to) + 1);
    return line;
}
