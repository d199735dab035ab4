/* Links: slots that are cleared when their targets die. Each link counts as a watcher of its target
   and of the block that holds its slot, so neither is reused while the link is registered. */
#include "gc/finalize.h"
#include "os/table.h"

struct link {
    void **slot;
    const void *target;
};

static struct mdn_table links[] = {
    [MIDDEN_LINK_SHORT] = {.entry_bytes = sizeof(struct link)},
    [MIDDEN_LINK_LONG] = {.entry_bytes = sizeof(struct link)},
};

MDN_FAST bool watch(const void *address)
{
    struct mdn_cell cell;
    return !mdn_gc_find(address, &cell) || mdn_gc_watch(cell);
}

static enum midden_host_link_result add(struct mdn_table *table, void **slot, const void *target)
{
    /* A failure may leave a watcher too many, which only puts off a block's reuse. */
    if (!watch(target))
        return MIDDEN_LINK_NO_MEMORY;
    bool is_new;
    struct link *link = mdn_table_find_or_add(table, (uintptr_t)slot, &is_new);
    if (link && is_new && !watch(slot)) {
        mdn_table_remove(table, link);
        link = NULL;
    }
    if (!link)
        return MIDDEN_LINK_NO_MEMORY;
    if (!is_new)
        mdn_gc_unwatch(link->target);
    link->target = target;
    return is_new ? MIDDEN_LINK_DONE : MIDDEN_LINK_DUPLICATE;
}

enum midden_host_link_result midden_host_link_add(enum midden_host_link_life life, void **slot,
                                                  const void *target)
{
    mdn_gc_lock();
    enum midden_host_link_result result = add(&links[life], slot, target);
    mdn_gc_unlock();
    return result;
}

static enum midden_host_link_result move(struct mdn_table *table, void **slot, void **new_slot)
{
    const struct link *link = mdn_table_find(table, (uintptr_t)slot);
    if (!link)
        return MIDDEN_LINK_NOT_FOUND;
    if (slot == new_slot)
        return MIDDEN_LINK_DONE;
    if (mdn_table_find(table, (uintptr_t)new_slot))
        return MIDDEN_LINK_DUPLICATE;
    const void *target = link->target;
    struct link *moved = watch(new_slot) ? mdn_table_add(table, (uintptr_t)new_slot) : NULL;
    if (!moved)
        return MIDDEN_LINK_NO_MEMORY;
    moved->target = target;
    mdn_gc_unwatch(slot);
    mdn_table_remove(table, mdn_table_find(table, (uintptr_t)slot));
    return MIDDEN_LINK_DONE;
}

enum midden_host_link_result midden_host_link_move(enum midden_host_link_life life, void **slot,
                                                   void **new_slot)
{
    mdn_gc_lock();
    enum midden_host_link_result result = move(&links[life], slot, new_slot);
    mdn_gc_unlock();
    return result;
}

enum midden_host_link_result midden_host_link_remove(enum midden_host_link_life life, void **slot)
{
    mdn_gc_lock();
    struct link *link = mdn_table_find(&links[life], (uintptr_t)slot);
    if (link) {
        mdn_gc_unwatch(slot);
        mdn_gc_unwatch(link->target);
        mdn_table_remove(&links[life], link);
    }
    mdn_gc_unlock();
    return link ? MIDDEN_LINK_DONE : MIDDEN_LINK_NOT_FOUND;
}

void midden_host_each_link(enum midden_host_link_life life,
                           void (*visit)(void **slot, const void *target, void *data), void *data)
{
    mdn_assert_world_locked();
    for (const struct link *link = NULL; (link = mdn_table_next(&links[life], link));)
        visit(link->slot, link->target, data);
}

/* An address that is not the collector's counts as marked. */
static uint8_t state_at(const void *address)
{
    struct mdn_cell cell;
    return mdn_cell_find((uintptr_t)address, &cell) && mdn_gc_owns(cell.span) ? *cell.state
                                                                              : MDN_CELL_MARKED;
}

void mdn_gc_links_clear(enum midden_host_link_life life)
{
    mdn_gc_assert_phase(MDN_GC_MARK_TERMINATION);
    struct mdn_table *table = &links[life];
    mdn_table_shrink(table);
    for (struct link *link = NULL; (link = mdn_table_next(table, link));) {
        if ((state_at(link->target) & (MDN_CELL_MARKED | MDN_GC_FREED)) != MDN_CELL_MARKED) {
            *link->slot = NULL;
            mdn_table_remove(table, link);
        }
    }
}

void mdn_gc_links_forget_dead(void)
{
    mdn_gc_assert_phase(MDN_GC_MARK_TERMINATION);
    for (struct mdn_table *table = links; table < links + MDN_COUNT(links); table++)
        for (struct link *link = NULL; (link = mdn_table_next(table, link));)
            if (!(state_at(link->slot) & MDN_CELL_MARKED))
                mdn_table_remove(table, link);
    mdn_gc_watchers_forget_dead();
}

/* A slot or a target that was in no block when it was registered was not watched, and may be in one
   by now. So only the tables themselves can be checked. */
const char *mdn_gc_links_verify(void)
{
    const char *broken = mdn_table_verify(&links[MIDDEN_LINK_SHORT]);
    return broken ? broken : mdn_table_verify(&links[MIDDEN_LINK_LONG]);
}
