#include "cli/common/number.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "os/base.h"

bool mdn_parse_whole(const char *text, int radix, uint64_t *number)
{
    char *end;
    errno = 0;
    *number = strtoull(text, &end, radix);
    return end != text && !*end && !strchr(text, '-');
}

/* What follows the number, or NULL. */
static const char *take_decimal(const char *text, double *number)
{
    char *end;
    *number = strtod(text, &end);
    return end != text && *number >= 0 ? end : NULL;
}

bool mdn_parse_decimal(const char *text, double *number)
{
    const char *rest = take_decimal(text, number);
    return rest && !*rest;
}

bool mdn_parse_size(const char *text, uint64_t *bytes)
{
    static const char *const units[][3] = {
        {"", "b", "b"}, {"k", "kb", "kib"}, {"m", "mb", "mib"}, {"g", "gb", "gib"}};
    double number;
    const char *unit = take_decimal(text, &number);
    for (size_t power = 0; unit && power < MDN_COUNT(units); power++, number *= 1024)
        for (size_t i = 0; i < MDN_COUNT(*units); i++)
            if (strcasecmp(unit, units[power][i]) == 0) {
                *bytes = number < 0x1p64 ? (uint64_t)number : UINT64_MAX;
                return true;
            }
    return false;
}
