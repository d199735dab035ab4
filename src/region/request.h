/* How a request travels. Each stage is linked only by what needs it.

       requests.c   the public functions, which choose an attempt
       hooks.c      the lock and the failure handler, once one of them is set
       banks.c      the choice of a bank, once there are several
       remedies.c   what is tried before a request fails, under every policy but realtime
       the attempt  one try, in one bank as it stands

   An allocation or a free first goes to the view's front, which may be a short cut. */
#ifndef MDN_REGION_REQUEST_H
#define MDN_REGION_REQUEST_H

#include "block.h"

struct mdn_region_request {
    mdn_request_fn *attempt;
    size_t size;
    void *old;                      /* the block being resized, or NULL */
    size_t alignment;               /* set only for the attempt that reads it */
    enum midden_region_error error; /* what is wrong with `old`; no other try can help */
};

/* Field by field, since an initializer would call memset. */
MDN_ALWAYS_INLINE struct mdn_region_request mdn_request_for(mdn_request_fn *attempt, size_t size,
                                                            void *old)
{
    struct mdn_region_request request;
    request.attempt = attempt;
    request.size = size;
    request.old = old;
    request.alignment = 0;
    request.error = MIDDEN_REGION_OK;
    return request;
}

/* Whether a pointer is somewhere that a block could start. Its header will tell the rest. */
MDN_ALWAYS_INLINE bool mdn_region_could_hold(const struct mdn_control *control, const void *pointer)
{
    uintptr_t distance = (uintptr_t)pointer - (uintptr_t)control;
    return distance < control->top && distance >= control->first &&
           !((uintptr_t)pointer % MDN_LEAST_ALIGNMENT);
}

/* requests.c. What is wrong with a pointer that is not. */
enum midden_region_error mdn_region_stray_error(const struct mdn_control *control,
                                                const void *pointer);

mdn_request_fn mdn_attempt_alloc;

/* A `front_free` with no short cut. */
enum midden_region_error mdn_region_free(struct mdn_view *view, void *block);

/* These act on one bank, whose lock the caller holds, and take any pointer at all. */

struct mdn_verdict mdn_bank_examine(const struct mdn_view *bank, const void *pointer);
uint32_t mdn_bank_usable_bytes(const struct mdn_view *bank, const void *pointer);

MDN_ALWAYS_INLINE void *mdn_bank_serve(struct mdn_view *bank, struct mdn_region_request *request)
{
    return (bank->remedies ? bank->remedies : request->attempt)(bank, request);
}

MDN_ALWAYS_INLINE enum midden_region_error mdn_bank_free(struct mdn_view *bank, void *pointer)
{
    return mdn_rarely(!mdn_region_could_hold(bank->control, pointer))
               ? mdn_region_stray_error(bank->control, pointer)
               : bank->free(bank, mdn_offset_of(bank->control, pointer));
}

/* remedies.c. Starts a policy's view, with the block layer serving every request and no index. */
struct mdn_view *mdn_block_layer(struct midden_region *region, enum mdn_policy_id policy);

/* That view's `front_alloc`. */
void *mdn_region_alloc(struct mdn_view *view, size_t size);

/* hooks.c. Sends all of a handle's requests through its hooks. */
void mdn_hooks_install(struct mdn_view *view);

#endif
