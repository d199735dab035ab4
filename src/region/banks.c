/* A heap of several banks. Each bank is a whole region, so banks may lie anywhere and in any order,
   and nothing ever reads the memory between them. A request tries one after another. */
#include "banks.h"

#include "request.h"

static void note_least_free(struct mdn_view *lead)
{
    size_t free_bytes = mdn_banks_free_bytes(lead);
    if (free_bytes < lead->least_free_bytes)
        lead->least_free_bytes = free_bytes;
}

static void *serve_anywhere(struct mdn_view *view, struct mdn_region_request *request)
{
    void *block = NULL;
    for (struct mdn_view *bank = view; bank && !block; bank = mdn_bank_after(view, bank))
        block = mdn_bank_serve(bank, request);
    if (block)
        note_least_free(mdn_lead_of(view));
    return block;
}

/* In the block's own bank if that has room. */
static void *resize(struct mdn_view *view, struct mdn_region_request *request)
{
    struct mdn_view *home = mdn_bank_holding(view, request->old);
    request->attempt = home->resize;
    void *block = mdn_bank_serve(home, request);
    if (block || request->error) {
        note_least_free(mdn_lead_of(view));
        return block;
    }
    struct mdn_region_request elsewhere = mdn_request_for(mdn_attempt_alloc, request->size, NULL);
    block = serve_anywhere(view, &elsewhere);
    if (block) {
        /* A block can always shrink at home, so all of it fits. */
        __builtin_memcpy(block, request->old, mdn_bank_usable_bytes(home, request->old));
        mdn_bank_free(home, request->old);
    }
    return block;
}

static void *serve_banks(struct mdn_view *view, struct mdn_region_request *request)
{
    return request->old ? resize(view, request) : serve_anywhere(view, request);
}

/* A collection would not see pointers from another bank, nor a release the blocks there. */
static bool can_be_bank(const struct mdn_control *control)
{
    return !control->is_collected && control->policy != MDN_POLICY_BUMP;
}

static bool starts_within(const struct mdn_control *inner, const struct mdn_control *outer)
{
    return (uintptr_t)inner - (uintptr_t)outer < outer->limit;
}

static enum midden_region_error join(struct mdn_view *lead, struct mdn_view *added)
{
    if (lead->lead || added->lead || added->next_bank || !can_be_bank(lead->control) ||
        !can_be_bank(added->control) || added->control->alignment != lead->control->alignment)
        return MIDDEN_REGION_BAD_OPTION;
    struct mdn_view *last = lead;
    for (struct mdn_view *bank = lead; bank; bank = bank->next_bank) {
        if (starts_within(added->control, bank->control) ||
            starts_within(bank->control, added->control))
            return MIDDEN_REGION_BAD_OPTION;
        last = bank;
    }
    if (!lead->next_bank)
        lead->least_free_bytes = mdn_bank_least_free_bytes(lead->control);
    lead->least_free_bytes += mdn_bank_least_free_bytes(added->control);
    last->next_bank = added;
    added->lead = lead;
    lead->serve_banks = added->serve_banks = serve_banks;
    mdn_hooks_install(added);
    /* Other threads may be reading the hooks of a handle that has a lock. */
    if (!lead->lock)
        mdn_hooks_install(lead);
    return MIDDEN_REGION_OK;
}

enum midden_region_error midden_region_add_bank(struct midden_region *region,
                                                struct midden_region *bank)
{
    mdn_region_lock(mdn_view_of(region));
    enum midden_region_error error = join(mdn_view_of(region), mdn_view_of(bank));
    mdn_region_unlock(mdn_view_of(region));
    return error;
}
