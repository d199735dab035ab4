#include "malloc/perturb.h"

#include "os/settings.h"

static void fill_new(struct mdn_cell cell, size_t kept, size_t size)
{
    if (size > kept)
        memset((char *)cell.start + kept, (uint8_t)~mdn_load(&mdn_settings.malloc_perturb),
               size - kept);
}

/* glibc would unmap a larger block, and its pages may never have been touched. */
static void fill_freed(struct mdn_cell cell)
{
    if (cell.span->cell_bytes <= 128 * MDN_KIB)
        memset((void *)cell.start, (uint8_t)mdn_load(&mdn_settings.malloc_perturb),
               cell.span->cell_bytes);
}

const struct mdn_hook mdn_perturb_hook = {.sized = fill_new, .freeing = fill_freed};
