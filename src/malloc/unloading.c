#include "malloc/unloading.h"

#include "malloc/hooks.h"
#include "stack/stack.h"

static void on_free(struct mdn_cell path)
{
    (void)path;
    mdn_stack_forget_unloaded();
}

/* The path of a library that came with the program is not ours, and it is never unloaded. */
static void flag_path(const char *path)
{
    struct mdn_cell cell;
    if (!mdn_cell_find((uintptr_t)path, &cell) || cell.span->tag != MDN_TAG_MALLOC)
        return;
    uint8_t state = mdn_load(cell.state);
    while ((state & MDN_CELL_IN_USE) &&
           !__atomic_compare_exchange_n(cell.state, &state, state | MDN_MALLOC_NAMES_LIBRARY, true,
                                        __ATOMIC_RELEASE, __ATOMIC_RELAXED))
        continue;
}

void mdn_unloading_watch(void)
{
    static const struct mdn_hook hook = {.freeing = on_free};
    mdn_hooks_attach(MDN_HOOK_UNLOADING, &hook);
    mdn_store_release(&mdn_stack_on_module, flag_path);
}
