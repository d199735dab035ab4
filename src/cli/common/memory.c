#include "cli/common/memory.h"

#include "cli/command.h"

void mdn_out_of_memory(void)
{
    mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "out of memory");
}

void *mdn_zeroed(size_t count, size_t item_bytes)
{
    return mdn_needed(calloc(count ? count : 1, item_bytes));
}

void *mdn_list_grow(void *items, size_t count, size_t item_bytes)
{
    if (count & (count - 1))
        return items;
    return mdn_needed(reallocarray(items, count ? 2 * count : 1, item_bytes));
}
