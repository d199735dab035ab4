/* What printf and scanf touch through their arguments. */
#include "check/address/further.h"
#include "check/calls.h"

/* The formats are the program's. */
#pragma GCC diagnostic ignored "-Wformat-nonliteral"

struct conversion {
    size_t width, precision; /* SIZE_MAX if there is none */
    size_t whole_bytes;      /* of an integer with this length */
    char length, letter;
};

static bool is_among(char letter, const char *letters)
{
    while (*letters && *letters != letter)
        letters++;
    return *letters;
}

static size_t take_digits(const char **format)
{
    size_t number = **format >= '0' && **format <= '9' ? 0 : SIZE_MAX;
    for (; **format >= '0' && **format <= '9'; ++*format)
        number = 10 * number + (size_t)(**format - '0');
    return number;
}

/* The length and the letter. `ll` and `q` count as `L`, as they do in glibc. */
static void take_type(const char **format, struct conversion *conversion)
{
    conversion->whole_bytes = sizeof(int);
    for (; is_among(**format, "hlLqjzZt"); ++*format) {
        bool is_longest = **format == 'q' || (**format == 'l' && conversion->length == 'l');
        conversion->length = is_longest ? 'L' : **format;
        conversion->whole_bytes = **format == 'h' ? conversion->whole_bytes / 2 : sizeof(long);
    }
    conversion->letter = **format;
    *format += **format != '\0';
}

/* What follows the next '%', or NULL. */
static const char *next_conversion(const char *format)
{
    format = MDN_FURTHER(strchrnul)(format, '%');
    return *format ? format + 1 : NULL;
}

static size_t take_amount(const char **format, va_list *arguments)
{
    if (**format != '*')
        return take_digits(format);
    /* With a number after it, the caller finds no letter that it knows. */
    if (is_among(*++*format, "123456789"))
        return SIZE_MAX;
    int amount = va_arg(*arguments, int);
    return amount < 0 ? SIZE_MAX : (size_t)amount;
}

/* glibc prints "(null)" for a null pointer. */
MDN_FAST void prints_string(const void *text, const struct conversion *conversion)
{
    size_t most = conversion->precision;
    if (text && conversion->letter == 's' && !conversion->length)
        reads(text, mdn_min(MDN_REAL(strnlen)(text, most) + 1, most));
    else if (text && most == SIZE_MAX)
        reads(text, (MDN_FURTHER(wcslen)(text) + 1) * sizeof(wchar_t));
}

/* False if its argument's type is not known. */
MDN_FAST bool prints(const struct conversion *conversion, va_list *arguments)
{
    char letter = conversion->letter;
    /* NOLINTBEGIN(bugprone-branch-clone): the types differ. */
    if (letter == 's' || letter == 'S')
        prints_string(va_arg(*arguments, const void *), conversion);
    else if (is_among(letter, "dixuXocpbBC"))
        (void)va_arg(*arguments, long); /* each takes a whole register or slot */
    else if (is_among(letter, "gfeGFEaA") && conversion->length == 'L')
        (void)va_arg(*arguments, long double);
    else if (is_among(letter, "gfeGFEaA"))
        (void)va_arg(*arguments, double);
    else if (letter == 'n')
        writes(va_arg(*arguments, void *), conversion->whole_bytes);
    else
        return letter == '%' || letter == 'm';
    /* NOLINTEND(bugprone-branch-clone) */
    return true;
}

void mdn_formats_check_printing(const char *format, va_list arguments)
{
    if (!format)
        return;
    reads(format, MDN_REAL(strlen)(format) + 1);
    va_list rest;
    va_copy(rest, arguments);
    for (bool is_known = true; is_known && (format = next_conversion(format));) {
        while (is_among(*format, "-+ #0'I"))
            format++;
        struct conversion conversion = {take_amount(&format, &rest), .precision = SIZE_MAX};
        if (*format == '.') {
            bool is_given = *++format == '*' || (*format >= '0' && *format <= '9');
            conversion.precision = is_given ? take_amount(&format, &rest) : 0;
        }
        take_type(&format, &conversion);
        is_known = prints(&conversion, &rest);
    }
    va_end(rest);
}

/* How much a conversion has stored, or 0 if that is not known. */
static size_t stored_bytes(const struct conversion *conversion, const void *to)
{
    char letter = conversion->letter, length = conversion->length;
    size_t letter_bytes = length ? sizeof(wchar_t) : 1;
    if (letter == 's' || letter == '[')
        return ((length ? MDN_FURTHER(wcslen)(to) : MDN_REAL(strlen)(to)) + 1) * letter_bytes;
    if (letter == 'c')
        return (conversion->width == SIZE_MAX ? 1 : conversion->width) * letter_bytes;
    if (is_among(letter, "gfeGFEaA"))
        return length == 'L' ? sizeof(long double) : length ? sizeof(double) : sizeof(float);
    return letter == 'p'                  ? sizeof(void *)
           : is_among(letter, "dixuXobn") ? conversion->whole_bytes
                                          : 0;
}

/* Only the input says how much a call stores, so this comes after it. */
static void check_scanned(const char *format, va_list arguments, int count)
{
    while (count > 0 && (format = next_conversion(format))) {
        bool is_dropped = *format == '*';
        format += is_dropped;
        struct conversion conversion = {.width = take_digits(&format)};
        bool allocates = *format == 'm';
        format += allocates;
        take_type(&format, &conversion);
        if (conversion.letter == '[') {
            format += *format == '^';
            format = MDN_FURTHER(strchrnul)(format + (*format == ']'), ']');
        }
        if (conversion.letter == '%' || is_dropped)
            continue;
        /* Before C99, "%as" is what "%ms" is now. */
        if (conversion.letter == '$' || (conversion.letter == 'a' && is_among(*format, "sS[")))
            return;
        void *to = va_arg(arguments, void *);
        size_t bytes = allocates ? sizeof to : stored_bytes(&conversion, to);
        if (!bytes)
            return;
        writes(to, bytes);
        count -= conversion.letter != 'n';
    }
}

/* NOLINTBEGIN(bugprone-macro-parentheses) */
#define UNPACK(...) __VA_ARGS__

/* Both `name` and its twin that takes a list, of which the parameters before the format are given.
 */
#define WRAP_PRINT(name, twin, parameters, first)                                                  \
    int twin(UNPACK parameters const char *format, va_list arguments)                              \
    {                                                                                              \
        mdn_formats_check_printing(format, arguments);                                             \
        return MDN_FURTHER(twin)(UNPACK first format, arguments);                                  \
    }                                                                                              \
    int name(UNPACK parameters const char *format, ...)                                            \
    {                                                                                              \
        RETURN_WITH_ARGUMENTS(twin(UNPACK first format, arguments));                               \
    }

#define WRAP_SCAN(name, twin, type, checks)                                                        \
    MDN_SPELLED(int, twin, (type from, const char *format, va_list arguments));                    \
    int mdn_##twin(type from, const char *format, va_list arguments)                               \
    {                                                                                              \
        va_list copy;                                                                              \
        va_copy(copy, arguments);                                                                  \
        checks;                                                                                    \
        int count = MDN_FURTHER_SPELLED(twin)(from, format, arguments);                            \
        check_scanned(format, copy, count);                                                        \
        va_end(copy);                                                                              \
        return count;                                                                              \
    }                                                                                              \
    MDN_SPELLED(int, name, (type from, const char *format, ...));                                  \
    int mdn_##name(type from, const char *format, ...)                                             \
    {                                                                                              \
        RETURN_WITH_ARGUMENTS(mdn_##twin(from, format, arguments));                                \
    }

/* sscanf measures all its input first. */
#define WRAP_SCANS(prefix)                                                                         \
    WRAP_SCAN(prefix##fscanf, prefix##vfscanf, FILE *, (void)0)                                    \
    WRAP_SCAN(prefix##sscanf, prefix##vsscanf, const char *,                                       \
              reads(from, MDN_REAL(strlen)(from) + 1))                                             \
    MDN_SPELLED(int, prefix##vscanf, (const char *format, va_list arguments));                     \
    int mdn_##prefix##vscanf(const char *format, va_list arguments)                                \
    {                                                                                              \
        return mdn_##prefix##vfscanf(stdin, format, arguments);                                    \
    }                                                                                              \
    MDN_SPELLED(int, prefix##scanf, (const char *format, ...));                                    \
    int mdn_##prefix##scanf(const char *format, ...)                                               \
    {                                                                                              \
        RETURN_WITH_ARGUMENTS(mdn_##prefix##vfscanf(stdin, format, arguments));                    \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

/* clang-format off */
WRAP_PRINT(printf, vprintf, (), ())
WRAP_PRINT(fprintf, vfprintf, (FILE *file,), (file,))
WRAP_PRINT(dprintf, vdprintf, (int file,), (file,))
WRAP_PRINT(asprintf, vasprintf, (char **to,), (to,))
WRAP_PRINT(__printf_chk, __vprintf_chk, (int flag,), (flag,))
WRAP_PRINT(__fprintf_chk, __vfprintf_chk, (FILE *file, int flag,), (file, flag,))
WRAP_PRINT(__dprintf_chk, __vdprintf_chk, (int file, int flag,), (file, flag,))
WRAP_PRINT(__asprintf_chk, __vasprintf_chk, (char **to, int flag,), (to, flag,))

WRAP_SCANS()
WRAP_SCANS(__isoc99_)
WRAP_SCANS(__isoc23_)
/* clang-format on */
