/* A handle's lock and banks, for the functions that are not requests. */
#ifndef MDN_REGION_BANKS_H
#define MDN_REGION_BANKS_H

#include "layout.h"

static inline struct mdn_view *mdn_lead_of(const struct mdn_view *view)
{
    return view->lead ? view->lead : (struct mdn_view *)view;
}

static inline bool mdn_has_banks(const struct mdn_view *view)
{
    return view->lead || view->next_bank;
}

static inline void mdn_region_lock(const struct mdn_view *view)
{
    const struct mdn_view *lead = mdn_lead_of(view);
    if (lead->lock)
        lead->lock(lead->lock_context);
}

static inline void mdn_region_unlock(const struct mdn_view *view)
{
    const struct mdn_view *lead = mdn_lead_of(view);
    if (lead->lock)
        lead->unlock(lead->lock_context);
}

/* The lead's handle stands for all the banks, and any other for its own alone. */
static inline struct mdn_view *mdn_bank_after(const struct mdn_view *view,
                                              const struct mdn_view *bank)
{
    return view->lead ? NULL : bank->next_bank;
}

/* The bank that a pointer is in, or failing that the last, which will refuse it. */
static inline struct mdn_view *mdn_bank_holding(struct mdn_view *view, const void *pointer)
{
    struct mdn_view *bank = view;
    while (mdn_bank_after(view, bank) &&
           (uintptr_t)pointer - (uintptr_t)bank->control >= bank->control->size)
        bank = bank->next_bank;
    return bank;
}

/* gauge.c. These need the lock. The first is of all the banks that a handle stands for. */
size_t mdn_banks_free_bytes(const struct mdn_view *view);
uint32_t mdn_bank_least_free_bytes(const struct mdn_control *control);

#endif
