/* Another libc keeps its own malloc: its fork would not run our handlers, and its errno is not the
   one that we set. Only its functions that take a block are rebound, to routes that serve our
   blocks and pass the rest on. */
#include "malloc/namespaces.h"

#include <string.h>

#include "malloc/neighbours.h"
#include "malloc/own.h"
#include "os/fallback.h"

/* From glibc 2.32. */
extern char __libc_single_threaded __attribute__((weak));

static struct other_libc {
    struct mdn_shadow shadow;
    struct mdn_allocator allocator;
} libcs[MDN_MOST_NAMESPACES];

/* How many have ever been loaded, and the namespace of the first. */
static size_t libc_count, first_index;

/* A route is not told which namespace has called it, so each has a set of its own. */
#define EACH_NAMESPACE(X)                                                                          \
    X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8) X(9) X(10) X(11) X(12) X(13) X(14) X(15)

#define DEFINE_ROUTES(index)                                                                       \
    static void free_in_##index(void *block)                                                       \
    {                                                                                              \
        (mdn_is_anothers(block) ? libcs[index].allocator.free : mdn_own_free)(block);              \
    }                                                                                              \
    static void *realloc_in_##index(void *block, size_t size)                                      \
    {                                                                                              \
        return (mdn_is_anothers(block) ? libcs[index].allocator.realloc : mdn_own_realloc)(block,  \
                                                                                           size);  \
    }                                                                                              \
    static size_t usable_size_in_##index(void *block)                                              \
    {                                                                                              \
        return (mdn_is_anothers(block) ? libcs[index].allocator.usable_size                        \
                                       : mdn_own_usable_size)(block);                              \
    }
EACH_NAMESPACE(DEFINE_ROUTES)

static struct mdn_allocator routes_for(size_t index)
{
#define ROUTES_CASE(index)                                                                         \
    case index:                                                                                    \
        return (struct mdn_allocator){NULL, realloc_in_##index, free_in_##index,                   \
                                      usable_size_in_##index};
    switch (index) {
        EACH_NAMESPACE(ROUTES_CASE)
    default:
        return (struct mdn_allocator){0};
    }
}

static void adopt(const struct mdn_image *image, size_t index)
{
    struct other_libc *libc = &libcs[index];
    if (!mdn_shadow_attach(&libc->shadow, image)) {
        mdn_warn_not_rebound(image);
        return;
    }
    libc->allocator = mdn_allocator_of(image);
    struct mdn_allocator routes = routes_for(index);
    mdn_shadow_define(&libc->shadow, "free", (uintptr_t)routes.free);
    mdn_shadow_define(&libc->shadow, "cfree", (uintptr_t)routes.free);
    mdn_shadow_define(&libc->shadow, "__libc_free", (uintptr_t)routes.free);
    mdn_shadow_define(&libc->shadow, "realloc", (uintptr_t)routes.realloc);
    mdn_shadow_define(&libc->shadow, "__libc_realloc", (uintptr_t)routes.realloc);
    mdn_shadow_define(&libc->shadow, "malloc_usable_size", (uintptr_t)routes.usable_size);
    /* The other libc may start threads, and would clear only its own copy of this flag. */
    if (&__libc_single_threaded)
        __libc_single_threaded = false;
    if (!libc_count)
        first_index = index;
    mdn_store_release(&libc_count, libc_count + 1);
}

void mdn_namespaces_notice_loads(void)
{
    const struct r_debug *space;
    for (size_t index = 1; index < MDN_MOST_NAMESPACES && (space = mdn_os_namespace(index));
         index++) {
        if (space->r_state != RT_ADD)
            continue;
        MDN_EACH_IMAGE (image, space->r_map)
            if (mdn_image_is(&image, "libc.so.") &&
                !mdn_shadow_is_attached(&libcs[index].shadow, &image))
                adopt(&image, index);
    }
}

/* Nothing in a block says which libc made it, and the wrong one would corrupt both heaps. But all
   of them measure a block alike. */

static void abandon(void *block)
{
    static struct mdn_fallback abandoned = {.what = "blocks of a dlmopen namespace left unfreed"};
    (void)block;
    mdn_fallback_warn(&abandoned, "the program frees blocks from a dlmopen namespace that is gone "
                                  "or is one of several, so their memory is not reused");
}

static size_t measure(void *block)
{
    return mdn_allocator_of(&mdn_neighbours()->libc).usable_size(block);
}

static void *copy_and_abandon(void *block, size_t size)
{
    void *copy = mdn_own_malloc(size);
    if (!copy)
        return NULL;
    memcpy(copy, block, mdn_min(size, measure(block)));
    abandon(block);
    return copy;
}

const struct mdn_allocator *mdn_namespaces_allocator(void)
{
    static const struct mdn_allocator unknown = {NULL, copy_and_abandon, abandon, measure};
    size_t count = mdn_load_acquire(&libc_count);
    if (!count)
        return NULL;
    return count == 1 && mdn_load(&mdn_os_namespace(first_index)->r_map)
               ? &libcs[first_index].allocator
               : &unknown;
}
