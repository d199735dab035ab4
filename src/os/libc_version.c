#include "os/libc_version.h"

#include <limits.h>

#ifdef __GLIBC__
#include <gnu/libc-version.h>

bool mdn_libc_is_glibc_before(unsigned minor)
{
    const char *version = gnu_get_libc_version();
    unsigned running = 0;
    for (const char *digit = version + 2; *digit >= '0' && *digit <= '9'; digit++)
        running = 10 * running + (unsigned)(*digit - '0');
    return version[0] == '2' && running < minor;
}
#else
bool mdn_libc_is_glibc_before(unsigned minor)
{
    (void)minor;
    return false;
}
#endif
