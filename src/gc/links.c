/* Links: slots that are cleared when their targets die.

   A program may register a slot twice, and must be told so. That is answered by a sparse bitmap of
   the slots in use, which is small and has the slots' own locality. So the table of links is looked
   into only for a slot that has one.

   Neither a link's target nor the block that holds its slot may be reused while it is registered.
   Each link is a watcher of its target. The slots that share a block and a word of the bitmap are
   together one watcher of that block. */
#include "gc/finalize.h"
#include "gc/lazy_table.h"

struct link {
    void **slot;
    const void *target;
};

enum { GROUP_BYTES = 64 * sizeof(void *) };

/* A word of the bitmap. It is in its table only while it has a bit set. */
struct group {
    uintptr_t start;
    uint64_t slots;
};

static struct links {
    struct mdn_lazy_table table, groups;
} all_links[] = {
    [MIDDEN_LINK_SHORT... MIDDEN_LINK_LONG] = {MDN_LAZY_TABLE(struct link, sizeof(void *)),
                                               MDN_LAZY_TABLE(struct group, GROUP_BYTES)},
};

static uintptr_t key_of(void **slot)
{
    return mdn_align_down((uintptr_t)slot, GROUP_BYTES);
}

static uint64_t bit_of(void **slot)
{
    return UINT64_C(1) << (uintptr_t)slot % GROUP_BYTES / sizeof *slot;
}

/* The group of a slot that has a link, or NULL. */
MDN_FAST struct group *group_with(struct links *links, void **slot)
{
    struct group *group = mdn_lazy_table_find(&links->groups, key_of(slot));
    return group && (group->slots & bit_of(slot)) ? group : NULL;
}

static void clear_bit(struct links *links, struct group *group, void **slot)
{
    if (!(group->slots &= ~bit_of(slot)))
        mdn_lazy_table_remove(&links->groups, group);
}

/* Whether a slot is in a collected block, and no other of its group's is in that one. */
MDN_FAST bool is_alone_in_block(const struct group *group, void **slot)
{
    const struct mdn_page *page = mdn_page_find((uintptr_t)slot);
    if (!page || page->tag < MDN_TAG_GC)
        return false;
    if (page->size_class == MDN_CLASS_LARGE)
        return !(group->slots & ~bit_of(slot));
    const struct mdn_span *span = mdn_page_span(page);
    uintptr_t start = mdn_span_cell(span, mdn_page_place(page, (uintptr_t)slot).index);
    size_t before = mdn_excess(start, group->start) / sizeof *slot;
    size_t after = mdn_excess(group->start + GROUP_BYTES, start + span->cell_bytes) / sizeof *slot;
    return !(group->slots & ~bit_of(slot) & UINT64_MAX << before & UINT64_MAX >> after);
}

/* A failure may leave a watcher too many, which only puts off a block's reuse. */
MDN_FAST enum midden_host_link_result add_if_new(struct links *links, void **slot,
                                                 const void *target)
{
    struct group *group = mdn_lazy_table_find(&links->groups, key_of(slot));
    if (!mdn_lazy_table_reserve(&links->table, 1) ||
        (!group && !mdn_lazy_table_reserve(&links->groups, 1)))
        return MIDDEN_LINK_NO_MEMORY;
    if (!group)
        *(group = mdn_lazy_table_append(&links->groups)) = (struct group){key_of(slot), 0};
    if (group->slots & bit_of(slot))
        return MIDDEN_LINK_DUPLICATE;
    group->slots |= bit_of(slot);
    if (!mdn_gc_watch(target) || (is_alone_in_block(group, slot) && !mdn_gc_watch(slot))) {
        clear_bit(links, group, slot);
        return MIDDEN_LINK_NO_MEMORY;
    }
    *(struct link *)mdn_lazy_table_append(&links->table) = (struct link){slot, target};
    return MIDDEN_LINK_DONE;
}

static enum midden_host_link_result retarget(struct links *links, void **slot, const void *target)
{
    if (!mdn_gc_watch(target))
        return MIDDEN_LINK_NO_MEMORY;
    struct link *link = mdn_lazy_table_find(&links->table, (uintptr_t)slot);
    mdn_gc_unwatch(link->target);
    link->target = target;
    return MIDDEN_LINK_DUPLICATE;
}

enum midden_host_link_result midden_host_link_add(enum midden_host_link_life life, void **slot,
                                                  const void *target)
{
    mdn_gc_lock();
    enum midden_host_link_result result = add_if_new(&all_links[life], slot, target);
    if (result == MIDDEN_LINK_DUPLICATE)
        result = retarget(&all_links[life], slot, target);
    mdn_gc_unlock();
    return result;
}

static bool forget(struct links *links, void **slot)
{
    struct group *group = group_with(links, slot);
    if (!group)
        return false;
    if (is_alone_in_block(group, slot))
        mdn_gc_unwatch(slot);
    clear_bit(links, group, slot);
    struct link *link = mdn_lazy_table_find(&links->table, (uintptr_t)slot);
    mdn_gc_unwatch(link->target);
    mdn_lazy_table_remove(&links->table, link);
    return true;
}

static enum midden_host_link_result move(struct links *links, void **slot, void **new_slot)
{
    if (!group_with(links, slot))
        return MIDDEN_LINK_NOT_FOUND;
    if (slot == new_slot)
        return MIDDEN_LINK_DONE;
    const struct link *link = mdn_lazy_table_find(&links->table, (uintptr_t)slot);
    enum midden_host_link_result result = add_if_new(links, new_slot, link->target);
    if (result == MIDDEN_LINK_DONE)
        forget(links, slot);
    return result;
}

enum midden_host_link_result midden_host_link_move(enum midden_host_link_life life, void **slot,
                                                   void **new_slot)
{
    mdn_gc_lock();
    enum midden_host_link_result result = move(&all_links[life], slot, new_slot);
    mdn_gc_unlock();
    return result;
}

enum midden_host_link_result midden_host_link_remove(enum midden_host_link_life life, void **slot)
{
    mdn_gc_lock();
    bool found = forget(&all_links[life], slot);
    mdn_gc_unlock();
    return found ? MIDDEN_LINK_DONE : MIDDEN_LINK_NOT_FOUND;
}

MDN_FAST void filter(struct links *links, bool (*keeps)(void *link, void *data), void *data)
{
    mdn_lazy_table_filter(&links->table, sizeof(struct link), keeps, data);
}

struct visitor {
    void (*visit)(void **slot, const void *target, void *data);
    void *data;
};

static bool show(void *item, void *data)
{
    const struct visitor *visitor = data;
    const struct link *link = item;
    visitor->visit(link->slot, link->target, visitor->data);
    return true;
}

void midden_host_each_link(enum midden_host_link_life life,
                           void (*visit)(void **slot, const void *target, void *data), void *data)
{
    mdn_assert_world_locked();
    filter(&all_links[life], show, &(struct visitor){visit, data});
}

/* An address that is not the collector's counts as marked. */
MDN_FAST uint8_t state_at(const void *address)
{
    const uint8_t *state = mdn_gc_state_byte(address);
    return state ? *state : MDN_CELL_MARKED;
}

MDN_FAST bool clear_if_target_is_dead(void *item, void *links)
{
    const struct link *link = item;
    const struct link *ahead =
        mdn_lazy_table_ahead(&((struct links *)links)->table, sizeof *link, link);
    __builtin_prefetch(ahead->slot, 1);
    if ((state_at(link->target) & (MDN_CELL_MARKED | MDN_GC_FREED)) == MDN_CELL_MARKED)
        return true;
    *link->slot = NULL;
    clear_bit(links, group_with(links, link->slot), link->slot);
    return false;
}

void mdn_gc_links_clear(enum midden_host_link_life life)
{
    mdn_gc_assert_phase(MDN_GC_MARK_TERMINATION);
    struct links *links = &all_links[life];
    mdn_lazy_table_shrink(&links->table, 0);
    mdn_lazy_table_shrink(&links->groups, 0);
    filter(links, clear_if_target_is_dead, links);
}

MDN_FAST bool has_live_slot(void *item, void *links)
{
    const struct link *link = item;
    if (state_at(link->slot) & MDN_CELL_MARKED)
        return true;
    clear_bit(links, group_with(links, link->slot), link->slot);
    return false;
}

void mdn_gc_links_forget_dead(void)
{
    mdn_gc_assert_phase(MDN_GC_MARK_TERMINATION);
    for (struct links *links = all_links; links < all_links + MDN_COUNT(all_links); links++)
        filter(links, has_live_slot, links);
    mdn_gc_watchers_forget_dead();
}

size_t mdn_gc_links_count(void)
{
    return mdn_lazy_table_count(&all_links[MIDDEN_LINK_SHORT].table) +
           mdn_lazy_table_count(&all_links[MIDDEN_LINK_LONG].table);
}

struct census {
    struct links *links;
    size_t with_bits;
};

static bool count_if_has_bit(void *link, void *data)
{
    struct census *census = data;
    census->with_bits += group_with(census->links, ((struct link *)link)->slot) != NULL;
    return true;
}

/* A slot or a target that was in no block when it was registered was not watched, and may be in one
   by now. So only the tables themselves can be checked. */
static const char *verify(struct links *links)
{
    struct census census = {links, 0};
    size_t bits = 0;
    filter(links, count_if_has_bit, &census);
    const struct group *groups = links->groups.log.items;
    for (size_t i = 0; i < mdn_lazy_table_count(&links->groups); i++)
        bits += (size_t)__builtin_popcountll(groups[i].slots);
    if (bits != census.with_bits || bits != mdn_lazy_table_count(&links->table))
        return "collector: the links and the bitmap of their slots disagree";
    const char *broken = mdn_lazy_table_verify(&links->groups);
    return broken ? broken : mdn_lazy_table_verify(&links->table);
}

const char *mdn_gc_links_verify(void)
{
    const char *broken = verify(&all_links[MIDDEN_LINK_SHORT]);
    return broken ? broken : verify(&all_links[MIDDEN_LINK_LONG]);
}
