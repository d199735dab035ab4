#include "os/libc_version.h"

#include <limits.h>

#ifdef __GLIBC__
#include <gnu/libc-version.h>
#include <link.h>
#include <string.h>

#pragma weak _r_debug

bool mdn_libc_is_glibc_before(unsigned minor)
{
    const char *version = gnu_get_libc_version();
    unsigned running = 0;
    for (const char *digit = version + 2; *digit >= '0' && *digit <= '9'; digit++)
        running = 10 * running + (unsigned)(*digit - '0');
    return version[0] == '2' && running < minor;
}

/* Its constants, such as this text, lie between its code and its dynamic section. */
struct mdn_range mdn_libc_glibc_code(void)
{
    uintptr_t text = (uintptr_t)gnu_get_libc_version();
    const struct link_map *program = &_r_debug ? _r_debug.r_map : NULL;
    for (const struct link_map *map = program ? program->l_next : NULL; map; map = map->l_next)
        if (map->l_addr && map->l_addr < text && text < (uintptr_t)map->l_ld)
            return (struct mdn_range){map->l_addr, text};
    return (struct mdn_range){0, 0};
}

struct mdn_range mdn_libc_glibc_thread_code(void)
{
    const struct link_map *map = &_r_debug ? _r_debug.r_map : NULL;
    for (; map; map = map->l_next) {
        const char *name = map->l_name ? strrchr(map->l_name, '/') : NULL;
        if (name && !strcmp(name, "/libpthread.so.0"))
            return (struct mdn_range){map->l_addr, (uintptr_t)map->l_ld};
    }
    return (struct mdn_range){0, 0};
}
#else
struct mdn_range mdn_libc_glibc_thread_code(void)
{
    return (struct mdn_range){0, 0};
}

struct mdn_range mdn_libc_glibc_code(void)
{
    return (struct mdn_range){0, 0};
}

bool mdn_libc_is_glibc_before(unsigned minor)
{
    (void)minor;
    return false;
}
#endif
