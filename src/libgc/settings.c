/* Settings that are only stored. The defaults are those of Debian's libgc. */
#include "libgc/kinds.h"

int GC_all_interior_pointers = 1;
int GC_find_leak;
GC_word GC_max_retries;

MDN_LIBGC_SETTING(int, GC_get_find_leak, GC_set_find_leak, GC_find_leak)
MDN_LIBGC_SETTING(GC_word, GC_get_max_retries, GC_set_max_retries, GC_max_retries)

int GC_get_all_interior_pointers(void)
{
    return GC_all_interior_pointers;
}

void GC_set_all_interior_pointers(int value)
{
    midden_host_lock();
    GC_all_interior_pointers = value != 0;
    mdn_libgc_kinds_apply_interior();
    midden_host_unlock();
}

/* The rest tune machinery that this collector does not have. Programs read back what they set. */

int GC_dont_expand, GC_dont_precollect, GC_use_entire_heap;
int GC_full_freq = 19;
int GC_java_finalization = 1;

static GC_word bytes_per_finalizer = 10000;
static int manual_dirty_bits;
static int max_prior_attempts = 1;

MDN_LIBGC_SETTING(int, GC_get_dont_expand, GC_set_dont_expand, GC_dont_expand)
MDN_LIBGC_SETTING(int, GC_get_dont_precollect, GC_set_dont_precollect, GC_dont_precollect)
MDN_LIBGC_SETTING(int, GC_get_full_freq, GC_set_full_freq, GC_full_freq)
MDN_LIBGC_SETTING(int, GC_get_java_finalization, GC_set_java_finalization, GC_java_finalization)
MDN_LIBGC_SETTING(GC_word, GC_get_allocd_bytes_per_finalizer, GC_set_allocd_bytes_per_finalizer,
                  bytes_per_finalizer)
MDN_LIBGC_SETTING(int, GC_get_manual_vdb_allowed, GC_set_manual_vdb_allowed, manual_dirty_bits)
MDN_LIBGC_SETTING(int, GC_get_max_prior_attempts, GC_set_max_prior_attempts, max_prior_attempts)
