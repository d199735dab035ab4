/* The allocation functions, and their edge cases. */
#include "banks.h"
#include "request.h"
#include "words.h"

enum midden_region_error mdn_region_stray_error(const struct mdn_control *control,
                                                const void *pointer)
{
    uintptr_t distance = (uintptr_t)pointer - (uintptr_t)control;
    if (distance >= control->size)
        return MIDDEN_REGION_FOREIGN_POINTER;
    bool was_in_heap = distance >= control->top && distance < control->peak_top;
    return was_in_heap ? MIDDEN_REGION_ALREADY_FREE : MIDDEN_REGION_NOT_A_BLOCK;
}

struct mdn_verdict mdn_bank_examine(const struct mdn_view *bank, const void *pointer)
{
    const struct mdn_control *control = bank->control;
    if (mdn_rarely(!mdn_region_could_hold(control, pointer)))
        return (struct mdn_verdict){mdn_region_stray_error(control, pointer), 0, false};
    return (bank->examine ? bank->examine : mdn_block_examine)(control,
                                                               mdn_offset_of(control, pointer));
}

uint32_t mdn_bank_usable_bytes(const struct mdn_view *bank, const void *pointer)
{
    struct mdn_verdict verdict = mdn_bank_examine(bank, pointer);
    uint32_t offset = mdn_offset_of(bank->control, pointer);
    return verdict.error ? 0 : mdn_owned_bytes(bank->control, offset, verdict.usable_bytes);
}

static void *serve(struct mdn_view *view, struct mdn_region_request *request)
{
    return (view->serve ? view->serve : request->attempt)(view, request);
}

void *mdn_attempt_alloc(struct mdn_view *view, struct mdn_region_request *request)
{
    return view->alloc(view, request->size);
}

void *midden_region_alloc(struct midden_region *region, size_t size)
{
    return mdn_view_of(region)->front_alloc(mdn_view_of(region), size);
}

void *midden_region_calloc(struct midden_region *region, size_t count, size_t size)
{
    size_t bytes;
    if (__builtin_mul_overflow(count, size, &bytes))
        bytes = SIZE_MAX;
    void *block = midden_region_alloc(region, bytes);
    return block ? mdn_words_zero(block, bytes) : NULL;
}

static void *attempt_aligned(struct mdn_view *view, struct mdn_region_request *request)
{
    uint32_t bytes = mdn_block_bytes_for(view->control, request->size);
    if (!bytes || request->alignment > view->control->limit)
        return NULL;
    uint32_t block = mdn_block_take_aligned(view, bytes, (uint32_t)request->alignment);
    return block ? mdn_at(view->control, block) : NULL;
}

void *midden_region_alloc_aligned(struct midden_region *region, size_t alignment, size_t size)
{
    struct mdn_view *view = mdn_view_of(region);
    if (!alignment || alignment & (alignment - 1))
        return NULL;
    if (alignment <= view->control->alignment)
        return midden_region_alloc(region, size);
    struct mdn_region_request request = mdn_request_for(attempt_aligned, size, NULL);
    request.alignment = alignment;
    return serve(view, &request);
}

void *midden_region_realloc(struct midden_region *region, void *block, size_t size)
{
    if (!block)
        return midden_region_alloc(region, size);
    struct mdn_view *view = mdn_view_of(region);
    struct mdn_region_request request = mdn_request_for(view->resize, size, block);
    void *resized = serve(view, &request);
    if (request.error)
        mdn_region_report(view, request.error, block);
    return resized;
}

enum midden_region_error mdn_region_free(struct mdn_view *view, void *block)
{
    enum midden_region_error error = mdn_bank_free(view, block);
    return mdn_rarely(error) && block ? mdn_region_report(view, error, block) : MIDDEN_REGION_OK;
}

enum midden_region_error midden_region_free(struct midden_region *region, void *block)
{
    return mdn_view_of(region)->front_free(mdn_view_of(region), block);
}

size_t midden_region_usable_size(const struct midden_region *region, const void *block)
{
    struct mdn_view *view = mdn_view_of(region);
    mdn_region_lock(view);
    size_t bytes = mdn_bank_usable_bytes(mdn_bank_holding(view, block), block);
    mdn_region_unlock(view);
    return bytes;
}

void midden_region_coalesce(struct midden_region *region)
{
    struct mdn_view *view = mdn_view_of(region);
    mdn_region_lock(view);
    for (struct mdn_view *bank = view; bank; bank = mdn_bank_after(view, bank))
        if (bank->coalesce)
            bank->coalesce(bank);
    mdn_region_unlock(view);
}
