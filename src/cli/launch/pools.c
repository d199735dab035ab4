#include "cli/launch/pools.h"

#include <stdlib.h>
#include <string.h>

#include "cli/common/text.h"
#include "cli/launch/launch.h"
#include "os/base.h"

static const struct pool {
    const char *name;
    const char *stem; /* of its program's or library's file name, without "lib" */
    const char *variable, *off;
} pools[] = {
    {"GLib's slices", "glib-2", "G_SLICE", "always-malloc"},
    {"Python's pools", "python", "PYTHONMALLOC", "malloc"},
    {"PHP's pools", "php", "USE_ZEND_ALLOC", "0"},
    {"Wireshark's pools", "wireshark", "WIRESHARK_DEBUG_WMEM_OVERRIDE", "simple"},
    {"libstdc++'s pools", NULL, "GLIBCXX_FORCE_NEW", "1"}, /* which few programs choose */
    {"APR's pools", "apr-1", NULL, NULL},
    {"nginx's pools", "nginx", NULL, NULL},
    {"Perl's arenas", "perl", NULL, NULL},
    {"PostgreSQL's memory contexts", "postgres", NULL, NULL},
    {"Ruby's object heap", "ruby", NULL, NULL},
    {"SQLite's lookaside pool", "sqlite3", NULL, NULL},
    {"Tcl's pools", "tcl", NULL, NULL},
};

void mdn_pools_switch_off(void)
{
    for (const struct pool *pool = pools; pool < pools + MDN_COUNT(pools); pool++)
        if (pool->variable && !getenv(pool->variable))
            mdn_launch_set(pool->variable, pool->off);
}

static bool is_off(const struct pool *pool)
{
    const char *value = pool->variable ? getenv(pool->variable) : NULL;
    return mdn_text_begins(value, pool->off);
}

unsigned mdn_pools_of_module(const char *path)
{
    const char *name = basename(path);
    name += mdn_text_begins(name, "lib") ? strlen("lib") : 0;
    for (unsigned i = 0; i < MDN_COUNT(pools); i++)
        if (pools[i].stem && mdn_text_begins(name, pools[i].stem) &&
            strchr(".-0123456789", name[strlen(pools[i].stem)]))
            return is_off(&pools[i]) ? 0 : 1U << i;
    return 0;
}

const char *mdn_pool_name(unsigned bit)
{
    return pools[mdn_log2(bit)].name;
}
