/* What every policy but realtime starts from: the fullest realloc, kept sizes, and what is tried
   before a request fails. */
#include "request.h"
#include "words.h"

/* In the order of trying. */
enum remedy { COALESCE, COLLECT, GROW, GIVE_UP };

static void *resize(struct mdn_view *view, struct mdn_region_request *request)
{
    struct mdn_control *control = view->control;
    struct mdn_verdict verdict = mdn_bank_examine(view, request->old);
    uint32_t old = mdn_offset_of(control, request->old);
    uint32_t bytes = mdn_block_bytes_for(control, request->size);
    request->error = verdict.error;
    if (verdict.error || !bytes)
        return NULL;
    if (!verdict.is_cell) {
        uint32_t block = mdn_block_resize(view, old, bytes);
        if (block)
            return mdn_at(control, block);
    } else if (verdict.usable_bytes - request->size < control->alignment) {
        return request->old;
    }

    bool shrinks = request->size <= verdict.usable_bytes;
    void *block = view->alloc(view, request->size);
    if (!block)
        return shrinks ? request->old : NULL;
    mdn_words_copy(block, request->old,
                   shrinks ? mdn_round_up((uint32_t)request->size, sizeof(mdn_word))
                           : verdict.usable_bytes);
    view->free(view, old);
    return block;
}

/* Whether another try could go differently. */
static bool apply(struct mdn_view *view, enum remedy remedy, const void *kept_block)
{
    if (remedy == COALESCE && view->coalesce)
        view->coalesce(view);
    else if (remedy == COLLECT && view->make_room)
        view->make_room(view, kept_block ? mdn_offset_of(view->control, kept_block) : 0);
    else if (remedy == GROW && view->postpones_growth)
        view->postpones_growth = false;
    else
        return false;
    return true;
}

static MDN_APART void *try_remedies(struct mdn_view *view, struct mdn_region_request *request)
{
    if (request->error || !mdn_block_bytes_for(view->control, request->size))
        return NULL;
    void *block = NULL;
    for (enum remedy remedy = COALESCE; !block && remedy != GIVE_UP; remedy++)
        if (apply(view, remedy, request->old))
            block = request->attempt(view, request);
    view->postpones_growth = view->make_room != NULL;
    return block;
}

static bool has_use_for_padding(const struct mdn_control *control)
{
    return control->keeps_sizes | control->is_collected;
}

static MDN_APART void fill_padding(struct mdn_view *view, uint8_t *block, size_t asked_bytes)
{
    uint32_t usable_bytes = mdn_bank_examine(view, block).usable_bytes;
    /* The collector reads the padding too, where an old pointer would keep garbage. */
    if (view->control->is_collected)
        for (size_t i = asked_bytes; i < usable_bytes; i++)
            block[i] = 0;
    if (view->control->keeps_sizes)
        block[usable_bytes - 1] = (uint8_t)(usable_bytes - 1 - asked_bytes);
}

static void *serve(struct mdn_view *view, struct mdn_region_request *request)
{
    size_t asked_bytes = request->size;
    if (view->control->keeps_sizes && asked_bytes != SIZE_MAX)
        request->size++;
    void *block = request->attempt(view, request);
    if (mdn_rarely(!block))
        block = try_remedies(view, request);
    request->size = asked_bytes;
    if (mdn_rarely(has_use_for_padding(view->control)) && block)
        fill_padding(view, block, asked_bytes);
    return block;
}

static MDN_APART void *alloc_slowly(struct mdn_view *view, size_t size, mdn_request_fn *way)
{
    struct mdn_region_request request = mdn_request_for(mdn_attempt_alloc, size, NULL);
    return way(view, &request);
}

void *mdn_region_alloc(struct mdn_view *view, size_t size)
{
    if (mdn_rarely(has_use_for_padding(view->control)))
        return alloc_slowly(view, size, serve);
    void *block = view->alloc(view, size);
    return mdn_rarely(!block) ? alloc_slowly(view, size, try_remedies) : block;
}

static bool choose(struct mdn_control *draft, const struct midden_region_options *options)
{
    draft->fit = (uint8_t)options->fit;
    draft->order = (uint8_t)options->order;
    draft->defers_coalescing = options->defers_coalescing;
    draft->is_collected = options->is_collected;
    draft->keeps_sizes = options->keeps_sizes;
    draft->room = mdn_region_room(draft, draft->size);
    bool has_order = draft->policy == MDN_POLICY_EXPLICIT;
    bool has_fit = has_order || draft->policy == MDN_POLICY_IMPLICIT;
    return (unsigned)options->fit <= (has_fit ? MIDDEN_REGION_BEST_FIT : 0U) &&
           (unsigned)options->order <= (has_order ? MIDDEN_REGION_ADDRESS_ORDER : 0U) &&
           (!options->defers_coalescing || draft->policy == MDN_POLICY_SEGREGATED);
}

static uint32_t find_nothing(struct mdn_view *view, uint32_t bytes)
{
    (void)view;
    (void)bytes;
    return 0;
}

static void index_nothing(struct mdn_control *control, uint32_t block, uint32_t bytes)
{
    (void)control;
    (void)block;
    (void)bytes;
}

struct mdn_view *mdn_block_layer(struct midden_region *region, enum mdn_policy_id policy)
{
    struct mdn_view *view = mdn_words_zero(region, sizeof *view);
    view->policy = (uint8_t)policy;
    view->choose = choose;
    view->front_alloc = mdn_region_alloc;
    view->front_free = mdn_region_free;
    view->serve = view->remedies = serve;
    view->alloc = mdn_block_alloc;
    view->free = mdn_block_free;
    view->resize = resize;
    view->find = find_nothing;
    view->insert = view->remove = index_nothing;
    return view;
}
