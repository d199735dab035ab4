/* Functions on strings and arrays that the compilers take the runtime to check, and others that
   often meet a string with no end. A search is made first, and is then known to have read so far.
   A program may count on its stopping there. */
#include <ctype.h>

#include "check/address/further.h"
#include "check/calls.h"
#include "check/fuzzing.h"

MDN_FAST void reads_all(const char *text)
{
    reads(text, MDN_REAL(strlen)(text) + 1);
}

/* Up to and with the byte that was found, or else all of it. */
MDN_FAST char *reads_until(const char *text, char *found)
{
    reads(text, (found ? (size_t)(found - text) : MDN_REAL(strlen)(text)) + 1);
    return found;
}

MDN_FAST char *reads_until_match(const char *text, const char *wanted, char *found)
{
    size_t length = MDN_REAL(strlen)(wanted);
    reads(wanted, length + 1);
    reads(text, found ? (size_t)(found - text) + length : MDN_REAL(strlen)(text) + 1);
    return found;
}

/* In parentheses, as glibc 2.43 has macros of these names. */

char *(strchr)(const char *text, int letter)
{
    char *stop = reads_until(text, MDN_FURTHER(strchrnul)(text, letter));
    return *stop == (char)letter ? stop : NULL;
}

char *strchrnul(const char *text, int letter)
{
    return reads_until(text, MDN_FURTHER(strchrnul)(text, letter));
}

char *(strrchr)(const char *text, int letter)
{
    reads_all(text);
    return MDN_FURTHER(strrchr)(text, letter);
}

char *(strstr)(const char *text, const char *wanted)
{
    char *found = reads_until_match(text, wanted, MDN_FURTHER(strstr)(text, wanted));
    MDN_TELL_FUZZER(strstr, text, wanted, found);
    return found;
}

char *strcasestr(const char *text, const char *wanted)
{
    char *found = reads_until_match(text, wanted, MDN_FURTHER(strcasestr)(text, wanted));
    MDN_TELL_FUZZER(strcasestr, text, wanted, found);
    return found;
}

char *(strpbrk)(const char *text, const char *letters)
{
    reads_all(letters);
    return reads_until(text, MDN_FURTHER(strpbrk)(text, letters));
}

MDN_FAST size_t reads_span(const char *text, const char *letters, size_t length)
{
    reads_all(letters);
    reads(text, length + 1);
    return length;
}

size_t strspn(const char *text, const char *letters)
{
    return reads_span(text, letters, MDN_FURTHER(strspn)(text, letters));
}

size_t strcspn(const char *text, const char *letters)
{
    return reads_span(text, letters, MDN_FURTHER(strcspn)(text, letters));
}

MDN_FAST void compares_in_any_case(const char *left, const char *right, size_t most)
{
    size_t same = 0;
    while (same < most && left[same] &&
           tolower((unsigned char)left[same]) == tolower((unsigned char)right[same]))
        same++;
    reads(left, mdn_min(same + 1, most));
    reads(right, mdn_min(same + 1, most));
}

int strcasecmp(const char *left, const char *right)
{
    compares_in_any_case(left, right, SIZE_MAX);
    int order = MDN_FURTHER(strcasecmp)(left, right);
    MDN_TELL_FUZZER(strcasecmp, left, right, order);
    return order;
}

int strncasecmp(const char *left, const char *right, size_t most)
{
    compares_in_any_case(left, right, most);
    int order = MDN_FURTHER(strncasecmp)(left, right, most);
    MDN_TELL_FUZZER(strncasecmp, left, right, most, order);
    return order;
}

void *memmem(const void *within, size_t bytes, const void *wanted, size_t wanted_bytes)
{
    char *found = MDN_FURTHER(memmem)(within, bytes, wanted, wanted_bytes);
    reads(within, found ? (size_t)(found - (const char *)within) + wanted_bytes : bytes);
    reads(wanted, wanted_bytes);
    MDN_TELL_FUZZER(memmem, within, bytes, wanted, wanted_bytes, found);
    return found;
}

void *memrchr(const void *within, int byte, size_t bytes)
{
    char *found = MDN_FURTHER(memrchr)(within, byte, bytes);
    const char *first = found ? found : within;
    reads(first, (size_t)((const char *)within + bytes - first));
    return found;
}

MDN_FAST void copies_until(void *to, const void *from, int byte, size_t most)
{
    const char *found = MDN_REAL(memchr)(from, byte, most);
    size_t bytes = found ? (size_t)(found - (const char *)from) + 1 : most;
    reads(from, bytes);
    writes(to, bytes);
}

/* The token that the call is about to cut off. */
MDN_FAST void reads_token(const char *text, const char *separators, bool skips_first)
{
    size_t skipped = text && skips_first ? MDN_FURTHER(strspn)(text, separators) : 0;
    if (text)
        reads_span(text, separators, skipped + MDN_FURTHER(strcspn)(text + skipped, separators));
}

MDN_FAST size_t reads_wide(const wchar_t *text, size_t most)
{
    size_t length = most == SIZE_MAX ? MDN_FURTHER(wcslen)(text) : MDN_FURTHER(wcsnlen)(text, most);
    reads(text, mdn_min(length + 1, most) * sizeof *text);
    return length;
}

size_t wcslen(const wchar_t *text)
{
    return reads_wide(text, SIZE_MAX);
}

size_t wcsnlen(const wchar_t *text, size_t most)
{
    return reads_wide(text, most);
}

size_t strftime(char *to, size_t most, const char *format, const struct tm *time)
{
    reads_all(format);
    reads(time, sizeof *time);
#pragma GCC diagnostic ignored "-Wformat-nonliteral"
    size_t length = MDN_FURTHER(strftime)(to, most, format, time);
    writes(to, length ? length + 1 : 0);
    return length;
}

/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define WRAP_FURTHER(type, name, parameters, arguments, checks)                                    \
    type name parameters                                                                           \
    {                                                                                              \
        checks;                                                                                    \
        return MDN_FURTHER(name) arguments;                                                        \
    }

/* It reads the byte at which the number ends, too. */
#define WRAP_NUMBER(type, symbol, parameters, arguments)                                           \
    MDN_SPELLED(type, symbol, parameters);                                                         \
    type mdn_##symbol parameters                                                                   \
    {                                                                                              \
        char *stop = (char *)text;                                                                 \
        type number = MDN_FURTHER_SPELLED(symbol) arguments;                                       \
        reads_until(text, stop);                                                                   \
        if (end)                                                                                   \
            writes(end, sizeof *end), *end = stop;                                                 \
        return number;                                                                             \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

#define WRAP_WHOLE(type, symbol)                                                                   \
    WRAP_NUMBER(type, symbol, (const char *text, char **end, int base), (text, &stop, base))

/* clang-format off */
WRAP_FURTHER(int, strcoll, (const char *left, const char *right), (left, right),
             (reads_all(left), reads_all(right)))
WRAP_FURTHER(void *, memccpy, (void *to, const void *from, int byte, size_t n), (to, from, byte, n),
             copies_until(to, from, byte, n))
WRAP_FURTHER(void, explicit_bzero, (void *to, size_t n), (to, n), writes(to, n))
WRAP_FURTHER(char *, strtok, (char *text, const char *separators), (text, separators),
             reads_token(text, separators, true))
WRAP_FURTHER(char *, strtok_r, (char *text, const char *separators, char **rest),
             (text, separators, rest), reads_token(text ? text : *rest, separators, true))
WRAP_FURTHER(char *, strsep, (char **rest, const char *separators), (rest, separators),
             reads_token(*rest, separators, false))
WRAP_FURTHER(void, qsort, (void *items, size_t n, size_t size, __compar_fn_t compare),
             (items, n, size, compare), writes(items, n * size))
WRAP_FURTHER(void, qsort_r,
             (void *items, size_t n, size_t size, __compar_d_fn_t compare, void *data),
             (items, n, size, compare, data), writes(items, n * size))
WRAP_FURTHER(wchar_t *, wcsncpy, (wchar_t *to, const wchar_t *from, size_t n), (to, from, n),
             (reads_wide(from, n), writes(to, n * sizeof *to)))
WRAP_FURTHER(wchar_t *, wcsncat, (wchar_t *to, const wchar_t *from, size_t n), (to, from, n),
             writes(to + reads_wide(to, SIZE_MAX), (reads_wide(from, n) + 1) * sizeof *to))
WRAP_FURTHER(char *, strdup, (const char *text), (text), reads_all(text))
WRAP_FURTHER(char *, strndup, (const char *text, size_t n), (text, n),
             reads(text, mdn_min(MDN_REAL(strnlen)(text, n) + 1, n)))

WRAP_WHOLE(long, strtol)
WRAP_WHOLE(long long, strtoll)
WRAP_WHOLE(unsigned long, strtoul)
WRAP_WHOLE(unsigned long long, strtoull)
WRAP_WHOLE(long, __isoc23_strtol)
WRAP_WHOLE(long long, __isoc23_strtoll)
WRAP_WHOLE(unsigned long, __isoc23_strtoul)
WRAP_WHOLE(unsigned long long, __isoc23_strtoull)
WRAP_NUMBER(double, strtod, (const char *text, char **end), (text, &stop))
WRAP_NUMBER(float, strtof, (const char *text, char **end), (text, &stop))

/* The barrier keeps this frame, by whose name the report goes. */
#define REWRITE(type, symbol, parameters, call)                                                    \
    MDN_SPELLED(type, symbol, parameters);                                                         \
    type mdn_##symbol parameters                                                                   \
    {                                                                                              \
        type result = (type)(call);                                                                \
        __asm__ volatile("");                                                                      \
        return result;                                                                             \
    }

REWRITE(int, atoi, (const char *text), mdn_strtol(text, NULL, 10))
REWRITE(long, atol, (const char *text), mdn_strtol(text, NULL, 10))
REWRITE(long long, atoll, (const char *text), mdn_strtoll(text, NULL, 10))
REWRITE(double, atof, (const char *text), mdn_strtod(text, NULL))
/* clang-format on */

void bzero(void *to, size_t bytes)
{
    writes(to, bytes);
    MDN_REAL(memset)(to, 0, bytes);
}

void bcopy(const void *from, void *to, size_t bytes)
{
    reads(from, bytes);
    writes(to, bytes);
    MDN_REAL(memmove)(to, from, bytes);
}
