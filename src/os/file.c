#include "os/file.h"

#include <fcntl.h>
#include <string.h>

#include "os/syscall.h"

int mdn_os_each_line(const char *path, void (*visit)(char *line, void *data), void *data)
{
    long file = MDN_SYSCALL(openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return (int)-file;
    /* One buffer, to spare the stack. It starts with `held` bytes of an unfinished line. */
    char text[1024] = "";
    size_t held = 0;
    bool skips_rest = false;
    long got;
    while ((got = MDN_SYSCALL(read, file, text + held, sizeof text - 1 - held)) > 0 ||
           got == -EINTR) {
        char *line = text, *end = text + held + (got > 0 ? got : 0);
        for (char *newline; (newline = memchr(line, '\n', (size_t)(end - line))) != NULL;) {
            *newline = '\0';
            if (!skips_rest)
                visit(line, data);
            skips_rest = false;
            line = newline + 1;
        }
        held = skips_rest ? 0 : (size_t)(end - line);
        memmove(text, line, held);
        if (held == sizeof text - 1) {
            text[held] = '\0';
            visit(text, data);
            skips_rest = true;
            held = 0;
        }
    }
    MDN_SYSCALL(close, file);
    text[held] = '\0';
    if (held)
        visit(text, data);
    return (int)-got;
}

int mdn_os_each_numbered_entry(const char *path, void (*visit)(int number, void *data), void *data)
{
    /* The layout of getdents64(2). */
    struct entry {
        uint64_t inode, offset;
        uint16_t bytes;
        uint8_t type;
        char name[];
    };
    /* No O_DIRECTORY: filters that forbid O_TMPFILE, as man-db's does, refuse that bit too. */
    long folder = MDN_SYSCALL(openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
    if (folder < 0)
        return (int)-folder;
    _Alignas(struct entry) char entries[512] = "";
    long got;
    while ((got = MDN_SYSCALL(getdents64, folder, entries, sizeof entries)) > 0) {
        for (long at = 0; at < got;) {
            const struct entry *entry = (const struct entry *)(entries + at);
            uint64_t number = mdn_leading_number(entry->name, 10, UINT64_MAX);
            if (number <= INT32_MAX)
                visit((int)number, data);
            at += entry->bytes;
        }
    }
    MDN_SYSCALL(close, folder);
    return (int)-got;
}

bool mdn_append(char *text, size_t room_bytes, const char *more)
{
    size_t length = strlen(text), added = strlen(more);
    if (length + added >= room_bytes)
        return false;
    memcpy(text + length, more, added + 1);
    return true;
}

char *mdn_next_field(char **text, char separator)
{
    char *field = *text, *end = strchrnul(field, separator);
    *text = *end ? end + 1 : end;
    *end = '\0';
    return field;
}

uint64_t mdn_leading_number(const char *text, unsigned radix, uint64_t otherwise)
{
    static const char digits[] = "0123456789abcdef";
    /* Not by strspn: a sanitizer's own crashes until it has started. */
    while (*text == ' ' || *text == '\t')
        text++;
    if (!memchr(digits, *text, radix))
        return otherwise;
    uint64_t number = 0;
    for (const char *digit; (digit = memchr(digits, *text, radix)) != NULL; text++)
        if (__builtin_mul_overflow(number, radix, &number) ||
            __builtin_add_overflow(number, (uint64_t)(digit - digits), &number))
            return otherwise;
    return number;
}
