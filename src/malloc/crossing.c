/* Starts the parts that neighbours.h lists, and asks them who owns a foreign block. */
#include "malloc/namespaces.h"
#include "malloc/neighbours.h"
#include "malloc/operators.h"
#include "malloc/vendors.h"

__attribute__((constructor(101))) static void start(void)
{
    mdn_operators_start();
    if (mdn_neighbours()->leads)
        mdn_vendors_start();
}

/* Only code that finds libc's functions without the loader's help can get blocks from it. */
static const struct mdn_allocator *glibc_if_in_use(void)
{
    struct usage {
        int heap_bytes, unused[3], mapped_bytes, also_unused[5];
    };
    static struct mdn_allocator glibc;
    static bool is_in_use;
    if (mdn_load_acquire(&is_in_use))
        return &glibc;
    struct usage (*mallinfo)(void) =
        (struct usage(*)(void))mdn_image_function(&mdn_neighbours()->libc, "mallinfo");
    struct usage usage = mallinfo ? mallinfo() : (struct usage){0};
    if (!usage.heap_bytes && !usage.mapped_bytes)
        return NULL;
    glibc = mdn_allocator_of(&mdn_neighbours()->libc); /* racing threads store the same words */
    mdn_store_release(&is_in_use, true);
    return &glibc;
}

const struct mdn_allocator *mdn_foreign_owner(void)
{
    if (mdn_neighbours()->displaced.map)
        return &mdn_neighbours()->displaced_allocator;
    const struct mdn_allocator *other_libc = mdn_namespaces_allocator();
    return other_libc ? other_libc : glibc_if_in_use();
}
