/* Finding dead cycles among counted objects, by trial deletion.

   Take from each listed object's count the references that listed objects hold. What remains comes
   from outside, so those objects live, with all that they reach. The rest are dead.

   Other threads may be running. The shards' locks keep the lists and the fields still, and each
   count is frozen as it is read. Releasing a frozen object only makes the reading too high, which
   is safe. A thread that retains one is made to wait, and so still holds whatever led it there. */
#include "counted/counted.h"

#include "os/print.h"

/* An object's scratch word holds its outside references. Once it is known to live, it holds this
   bit instead, with the next object on the stack. */
#define LIVES ((uintptr_t)1 << 63)

static struct mdn_counted *frozen_target(const void *field)
{
    void *object = *(void *const *)field;
    if (!mdn_is_object((uintptr_t)object))
        return NULL;
    struct mdn_counted *counted = mdn_counted_of(object);
    return mdn_load(&counted->strong) & MDN_COUNT_FROZEN ? counted : NULL;
}

static void freeze(struct mdn_counted *counted, void *unused)
{
    (void)unused;
    uint32_t count = __atomic_fetch_or(&counted->strong, MDN_COUNT_FROZEN, __ATOMIC_ACQ_REL);
    mdn_assert(!(count & (MDN_COUNT_FROZEN | MDN_COUNT_DYING)));
    /* At zero it is another thread's to destroy, which is waiting to take it off the list. */
    counted->scratch = count ? count : 1;
}

static void discount_field(void *field, void *context)
{
    (void)context;
    struct mdn_counted *target = frozen_target(field);
    if (target && !target->scratch--)
        mdn_fatal("midden_counted_collect_cycles: more fields hold the %s at %p than it has counts",
                  mdn_header_type(target->header)->info->name, (void *)(target + 1));
}

static void discount_fields(struct mdn_counted *counted, void *unused)
{
    (void)unused;
    mdn_counted_each_field(counted, discount_field, NULL);
}

static void reach_field(void *field, void *context)
{
    struct mdn_counted **stack = context, *target = frozen_target(field);
    if (target && !(target->scratch & LIVES)) {
        target->scratch = (uintptr_t)*stack | LIVES;
        *stack = target;
    }
}

static void spread_if_held(struct mdn_counted *counted, void *unused)
{
    (void)unused;
    if (!counted->scratch || (counted->scratch & LIVES))
        return;
    counted->scratch = LIVES;
    for (struct mdn_counted *stack = counted; stack;) {
        struct mdn_counted *top = stack;
        stack = (struct mdn_counted *)(top->scratch & ~LIVES);
        mdn_counted_each_field(top, reach_field, &stack);
    }
}

/* Moves a shard's dead to a chain, and counts those with fields. The living get their back links
 * again. */
static size_t thaw(struct mdn_shard *shard, struct mdn_counted **dead)
{
    size_t dead_count = 0;
    mdn_assert_held(&shard->lock);
    uintptr_t *back = &shard->first;
    for (struct mdn_counted *counted; (counted = mdn_link_follow(*back));) {
        mdn_assert(!counted->scratch || (counted->scratch & LIVES));
        if (counted->scratch) {
            counted->back = mdn_link_to(back);
            back = &counted->onward;
            __atomic_fetch_and(&counted->strong, ~MDN_COUNT_FROZEN, __ATOMIC_RELAXED);
        } else {
            *back = counted->onward;
            counted->next = *dead;
            *dead = counted;
            dead_count += !(counted->header & MDN_OBJECT_LEAF);
            __atomic_fetch_xor(&counted->strong, MDN_COUNT_FROZEN | MDN_COUNT_DYING,
                               __ATOMIC_ACQ_REL);
        }
    }
    return dead_count;
}

/* Every shard is locked, and no count is frozen. The first broken rule, or NULL. */
static const char *verify_shards(void)
{
    for (size_t i = 0; i < MDN_SHARD_COUNT; i++) {
        mdn_assert_held(&mdn_shards[i].lock);
        const uintptr_t *back = &mdn_shards[i].first;
        for (const struct mdn_counted *counted; (counted = mdn_link_follow(*back));
             back = &counted->onward) {
            if (counted->back != mdn_link_to(back) ||
                (counted->header & MDN_OBJECT_HINT) >> MDN_OBJECT_HINT_SHIFT != i)
                return "counted: an object is on the wrong list";
            if (!(counted->header & MDN_OBJECT_LISTED) || !mdn_load(&counted->weak) ||
                (mdn_load(&counted->strong) & ~MDN_COUNT_MASK))
                return "counted: an object is listed that should not be";
        }
    }
    return NULL;
}

size_t midden_counted_collect_cycles(void)
{
    if (mdn_counted_is_destroying())
        return 0;
    mdn_shards_lock();
    mdn_assert(!verify_shards());
    mdn_shards_each(freeze, NULL);
    mdn_shards_each(discount_fields, NULL);
    mdn_shards_each(spread_if_held, NULL);
    struct mdn_counted *dead = NULL;
    size_t dead_count = 0;
    for (size_t i = 0; i < MDN_SHARD_COUNT; i++)
        dead_count += thaw(&mdn_shards[i], &dead);
    mdn_assert(!verify_shards());
    mdn_shards_unlock();
    mdn_counted_tally(&mdn_counted_totals.destroyed_in_cycles, dead_count);
    mdn_counted_destroy_together(dead);
    return dead_count;
}
