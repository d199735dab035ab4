#include "malloc/hooks.h"

unsigned mdn_hooks_slow_reasons;
MDN_THREAD_LOCAL size_t mdn_hooks_sample_gap;

/* By the number of each one's bit. */
static const struct mdn_hook *table[__builtin_ctz(MDN_HOOK_PERTURB) + 1];

void mdn_hooks_attach(enum mdn_hook_id id, const struct mdn_hook *hook)
{
    mdn_store_release(&table[mdn_lowest_bit(id)], hook);
}

static const struct mdn_hook *first_of(unsigned hooks)
{
    const struct mdn_hook *hook = mdn_load_acquire(&table[mdn_lowest_bit(hooks)]);
    mdn_assert(hook);
    return hook;
}

size_t mdn_hooks_room(unsigned hooks, size_t size)
{
    for (; hooks; hooks &= hooks - 1)
        if (first_of(hooks)->room)
            size = first_of(hooks)->room(size);
    return size;
}

size_t mdn_hooks_usable_size(unsigned hooks, struct mdn_cell cell, const char *operation)
{
    for (; hooks; hooks &= hooks - 1)
        if (first_of(hooks)->usable_size)
            return first_of(hooks)->usable_size(cell, operation);
    return cell.span->cell_bytes;
}

void mdn_hooks_sized(unsigned hooks, struct mdn_cell cell, size_t kept, size_t size)
{
    mdn_assert(size <= cell.span->cell_bytes);
    for (; hooks; hooks &= hooks - 1)
        if (first_of(hooks)->sized)
            first_of(hooks)->sized(cell, kept, size);
}

void mdn_hooks_freeing(unsigned hooks, struct mdn_cell cell)
{
    mdn_assert(mdn_load(cell.state) & MDN_CELL_IN_USE);
    for (; hooks; hooks &= hooks - 1)
        if (first_of(hooks)->freeing)
            first_of(hooks)->freeing(cell);
}
