/* Requests on a handle that has a lock, banks or a failure handler. Handlers are called with the
   lock released, so that they may use the region. */
#include "banks.h"
#include "request.h"

static void *serve(struct mdn_view *view, struct mdn_region_request *request)
{
    void *block;
    do {
        mdn_region_lock(view);
        block =
            mdn_has_banks(view) ? view->serve_banks(view, request) : mdn_bank_serve(view, request);
        mdn_region_unlock(view);
    } while (!block && !request->error && view->on_failure &&
             view->on_failure(request->size, view->failure_context));
    return block;
}

static void *front_alloc(struct mdn_view *view, size_t size)
{
    struct mdn_region_request request = mdn_request_for(mdn_attempt_alloc, size, NULL);
    return serve(view, &request);
}

static enum midden_region_error front_free(struct mdn_view *view, void *block)
{
    if (!block)
        return MIDDEN_REGION_OK;
    mdn_region_lock(view);
    enum midden_region_error error = mdn_bank_free(mdn_bank_holding(view, block), block);
    mdn_region_unlock(view);
    return error ? mdn_region_report(view, error, block) : error;
}

void mdn_hooks_install(struct mdn_view *view)
{
    view->front_alloc = front_alloc;
    view->front_free = front_free;
    view->serve = serve;
}

enum midden_region_error midden_region_set_lock(struct midden_region *region,
                                                midden_region_lock_fn *lock,
                                                midden_region_lock_fn *unlock, void *context)
{
    struct mdn_view *view = mdn_view_of(region), *lead = mdn_lead_of(view);
    if (!lock != !unlock)
        return MIDDEN_REGION_BAD_OPTION;
    lead->lock = lock;
    lead->unlock = unlock;
    lead->lock_context = context;
    mdn_hooks_install(view);
    return MIDDEN_REGION_OK;
}

void midden_region_set_failure_handler(struct midden_region *region,
                                       midden_region_failure_fn *handler, void *context)
{
    struct mdn_view *view = mdn_view_of(region);
    view->on_failure = handler;
    view->failure_context = context;
    mdn_hooks_install(view);
}
