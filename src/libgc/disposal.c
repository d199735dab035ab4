/* Dead blocks that the client must hear of: those of a kind with a disclaim procedure, and in
   leak-finding mode all of them. They are kept through the sweep, then shown to the client with
   the world running, and freed one by one. Until then they count as unmarked, which is how a weak
   table tells them from the living. */
#include "libgc/kinds.h"
#include "libgc/vector.h"

static struct mdn_libgc_vector condemned;

/* Any that are left, because a callback jumped out, will be found dead again. */
void mdn_libgc_disposal_reset(void)
{
    mdn_libgc_assert_locked();
    for (size_t i = 0; i < condemned.count; i++)
        midden_host_set_marked(mdn_libgc_vector_get(&condemned, i), true);
    mdn_libgc_vector_clear(&condemned);
}

static uint64_t disclaimed_kinds(bool only_protecting)
{
    uint64_t mask = 0;
    for (int i = 0; !GC_find_leak && i < MDN_LIBGC_KIND_LIMIT; i++) {
        const struct mdn_libgc_kind *kind = &mdn_libgc_kinds[i];
        if (kind->disclaim && (kind->protects_referents || !only_protecting))
            mask |= mdn_libgc_kind_mask(i);
    }
    return mask & ~mdn_libgc_uncollectable_mask;
}

static uint64_t collectable_kinds(void)
{
    uint64_t mask = 0;
    for (int kind = 0; kind < MDN_LIBGC_KIND_LIMIT; kind++)
        mask |= mdn_libgc_kind_mask(kind);
    return mask & ~mdn_libgc_uncollectable_mask;
}

static void trace_if_unmarked(const struct midden_host_block *block, void *marker)
{
    if (!block->marked)
        mdn_libgc_trace_block(marker, block->start, block->bytes,
                              &mdn_libgc_kinds[mdn_libgc_kind_of(block->kind)]);
}

void mdn_libgc_disposal_protect_referents(struct mdn_marker *marker)
{
    uint64_t kinds = disclaimed_kinds(true);
    if (!kinds)
        return;
    midden_host_each_block(kinds, trace_if_unmarked, marker);
    midden_host_mark_drain(marker);
}

static bool note_condemned(void *block, void *marker)
{
    if (mdn_libgc_vector_push(&condemned, block))
        return true;
    /* With no room to note it, it waits for a later collection. */
    midden_host_mark_word(marker, (uintptr_t)block);
    return false;
}

void mdn_libgc_disposal_gather(struct mdn_marker *marker)
{
    mdn_assert(mdn_libgc_phase == MDN_LIBGC_MARKING && !condemned.count);
    uint64_t kinds = GC_find_leak ? collectable_kinds() : disclaimed_kinds(false);
    if (kinds)
        midden_host_condemn(kinds, note_condemned, marker);
    /* Only now, or the first of a dead list would hide the rest. */
    for (size_t i = 0; i < condemned.count; i++)
        midden_host_mark_word(marker, (uintptr_t)mdn_libgc_vector_get(&condemned, i));
}

/* Whether the block may be freed. */
static bool tell_client(const struct midden_host_block *block)
{
    if (GC_find_leak) {
        mdn_libgc_debug_describe(block);
        return true;
    }
    GC_disclaim_proc disclaim = mdn_libgc_kinds[mdn_libgc_kind_of(block->kind)].disclaim;
    return !disclaim || !disclaim(block->start);
}

void mdn_libgc_disposal_finish(void)
{
    mdn_libgc_assert_locked();
    bool leaked = GC_find_leak && condemned.count > 0;
    if (leaked)
        GC_err_printf("Found %zu leaked objects:\n", condemned.count);
    for (size_t i = 0; i < condemned.count; i++) {
        struct midden_host_block block;
        if (!midden_host_find(mdn_libgc_vector_get(&condemned, i), &block) || !block.live ||
            block.marked)
            continue;
        midden_host_callback_begin();
        bool may_free = tell_client(&block);
        midden_host_callback_end();
        if (may_free)
            midden_host_free_condemned(block.start);
        else
            midden_host_set_marked(block.start, true);
    }
    mdn_libgc_vector_clear(&condemned);
    if (leaked && mdn_libgc_options.abort_on_leak)
        mdn_libgc_abort("Aborting because objects leaked and GC_ABORT_ON_LEAK is set");
}

void GC_register_disclaim_proc(int kind, GC_disclaim_proc disclaim, int protects_referents)
{
    mdn_libgc_kind_require(kind);
    midden_host_lock();
    mdn_libgc_kinds[kind].disclaim = disclaim;
    mdn_libgc_kinds[kind].protects_referents = protects_referents != 0;
    midden_host_unlock();
}

/* A finalized block is the address of its closure, and then the client's object. */

static int call_closure(void *block)
{
    const struct GC_finalizer_closure **header = block;
    const struct GC_finalizer_closure *closure = *header;
    /* If it jumps out, the block is disclaimed again. */
    *header = NULL;
    if (closure)
        closure->proc(header + 1, closure->cd);
    return 0;
}

void GC_init_finalized_malloc(void)
{
    GC_register_displacement(sizeof(void *));
    GC_register_disclaim_proc(MDN_LIBGC_FINALIZED, call_closure, true);
}

void *GC_finalized_malloc(size_t size, const struct GC_finalizer_closure *closure)
{
    if (!mdn_libgc_kinds[MDN_LIBGC_FINALIZED].disclaim)
        GC_init_finalized_malloc();
    const struct GC_finalizer_closure **header =
        GC_malloc_kind(mdn_libgc_add_bytes(size, sizeof(void *)), MDN_LIBGC_FINALIZED);
    if (!header)
        return NULL;
    *header = closure;
    return header + 1;
}
