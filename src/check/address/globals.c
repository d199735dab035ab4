#include "check/address/globals.h"

#include <string.h>

#include "check/address/abi.h"
#include "check/address/shadow.h"
#include "os/memory.h"

/* Globals of any more files are checked all the same, but have no names. */
enum { MOST_LISTS = 1 << 20 };

/* A slot is claimed by `first`, and is readable once it has a count. */
struct list {
    const struct mdn_global *first;
    size_t count;
};

static void *table;
static size_t first_free; /* a hint */
static size_t high_water;

static void remember(const struct mdn_global *globals, size_t count)
{
    struct list *lists = mdn_os_map_once(&table, MOST_LISTS * sizeof *lists);
    for (size_t i = mdn_load(&first_free); lists && i < MOST_LISTS; i++) {
        const struct mdn_global *none = NULL;
        if (__atomic_compare_exchange_n(&lists[i].first, &none, globals, false, __ATOMIC_ACQUIRE,
                                        __ATOMIC_RELAXED)) {
            mdn_store_release(&lists[i].count, count);
            mdn_store(&first_free, i + 1);
            size_t seen = mdn_load(&high_water);
            while (seen <= i && !__atomic_compare_exchange_n(&high_water, &seen, i + 1, true,
                                                             __ATOMIC_RELEASE, __ATOMIC_RELAXED))
                continue;
            return;
        }
    }
}

/* Files go in the reverse of the order in which they came, so the search starts at the last. */
static void forget(const struct mdn_global *globals)
{
    size_t count = mdn_load_acquire(&high_water), start = mdn_load(&first_free) + count;
    struct list *lists = table;
    for (size_t step = 1; step <= count; step++) {
        size_t i = (start - step) % count;
        if (mdn_load(&lists[i].first) == globals) {
            mdn_store(&lists[i].count, 0);
            mdn_store_release(&lists[i].first, NULL);
            mdn_store(&first_free, mdn_min(mdn_load(&first_free), i));
            return;
        }
    }
}

void __asan_register_globals(const struct mdn_global *globals, size_t count)
{
    for (const struct mdn_global *global = globals; global < globals + count; global++)
        mdn_shadow_poison_after(global->start + global->bytes,
                                global->start + global->bytes_with_zone, MDN_POISON_GLOBAL);
    remember(globals, count);
}

void __asan_unregister_globals(const struct mdn_global *globals, size_t count)
{
    forget(globals);
    for (const struct mdn_global *global = globals; global < globals + count; global++)
        mdn_shadow_forget(
            (struct mdn_range){global->start, global->start + global->bytes_with_zone});
}

/* Here the linker has made one list for the whole module, and each of its files passes that. */
void __asan_register_elf_globals(uintptr_t *is_registered, const struct mdn_global *first,
                                 const struct mdn_global *end)
{
    if (!*is_registered && first != end)
        __asan_register_globals(first, (size_t)(end - first));
    *is_registered = true;
}

void __asan_unregister_elf_globals(uintptr_t *is_registered, const struct mdn_global *first,
                                   const struct mdn_global *end)
{
    if (*is_registered && first != end)
        __asan_unregister_globals(first, (size_t)(end - first));
    *is_registered = false;
}

/* These surround a file's constructors. The order in which those run is not checked. */
void __asan_before_dynamic_init(const char *file)
{
    (void)file;
}

void __asan_after_dynamic_init(void)
{
}

static struct mdn_range range_of(const struct mdn_global *global)
{
    return (struct mdn_range){global->start, global->start + global->bytes};
}

bool mdn_globals_find(uintptr_t address, struct mdn_variable *variable)
{
    const struct mdn_global *nearest = NULL;
    size_t list_count = mdn_load_acquire(&high_water), least = SIZE_MAX;
    const struct list *lists = table;
    for (size_t i = 0; i < list_count; i++) {
        size_t count = mdn_load_acquire(&lists[i].count);
        const struct mdn_global *globals = mdn_load(&lists[i].first);
        for (size_t j = 0; globals && j < count; j++) {
            size_t distance = mdn_range_distance(range_of(&globals[j]), address);
            nearest = distance < least ? &globals[j] : nearest;
            least = mdn_min(least, distance);
        }
    }
    if (!nearest)
        return false;
    *variable = (struct mdn_variable){
        .range = range_of(nearest),
        .room = {mdn_min(address, nearest->start), nearest->start + nearest->bytes_with_zone},
        .name = nearest->name,
        .name_length = strlen(nearest->name),
        .file = nearest->declaration ? nearest->declaration->file : nearest->file,
        .line = nearest->declaration ? (unsigned)nearest->declaration->line : 0,
    };
    return true;
}
