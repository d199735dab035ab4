/* Counting, and destroying without recursion: an object whose count reaches zero joins its thread's
   list of the dying, which only the outermost release works through. */
#include "counted/counted.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "heap/fork.h"
#include "heap/map.h"
#include "os/print.h"
#include "os/tools.h"

/* Up to here, malloc and memset are faster than calloc. */
enum { MOST_SMALL_BYTES = 1024 };

struct mdn_shard mdn_shards[MDN_SHARD_COUNT];
uintptr_t mdn_link_sign;
struct mdn_counted_totals mdn_counted_totals;

static bool lists_all;

static MDN_THREAD_LOCAL struct {
    struct mdn_counted *dying;
    unsigned shard_plus_one;
    bool destroying;
} thread;

static void before_fork(void)
{
    for (size_t i = 0; i < MDN_SHARD_COUNT; i++)
        mdn_lock_before_fork(&mdn_shards[i].lock, MDN_RANK_COUNTED);
}

static void after_fork(bool in_child)
{
    (void)in_child;
    for (size_t i = 0; i < MDN_SHARD_COUNT; i++)
        mdn_lock_after_fork(&mdn_shards[i].lock);
}

__attribute__((constructor(102))) static void start_library(void)
{
    static struct mdn_fork_client fork_client = {.before = before_fork, .after = after_fork};
    mdn_fork_add_client(&fork_client);
}

void mdn_shards_lock(void)
{
    for (size_t i = 0; i < MDN_SHARD_COUNT; i++)
        mdn_lock_acquire(&mdn_shards[i].lock, MDN_RANK_COUNTED);
}

void mdn_shards_unlock(void)
{
    for (size_t i = 0; i < MDN_SHARD_COUNT; i++)
        mdn_lock_release(&mdn_shards[i].lock);
}

static struct mdn_shard *shard_of(const struct mdn_counted *counted)
{
    return &mdn_shards[(counted->header & MDN_OBJECT_HINT) >> MDN_OBJECT_HINT_SHIFT];
}

/* Since glibc 2.32. */
extern char __libc_single_threaded __attribute__((weak));

/* A process with one thread needs no atomic operations, which are most of the cost of counting.
   Only that thread can end this, so it holds until the next call of the program's code. */
static bool is_single_threaded(void)
{
    return &__libc_single_threaded && __libc_single_threaded;
}

/* Returns the lock that it took, or NULL. */
MDN_FAST struct mdn_lock *enter(struct mdn_shard *shard)
{
    if (is_single_threaded())
        return NULL;
    mdn_lock_acquire(&shard->lock, MDN_RANK_COUNTED);
    return &shard->lock;
}

MDN_FAST void leave(struct mdn_lock *lock)
{
    if (lock)
        mdn_lock_release(lock);
}

/* Returns the count as it was. */
MDN_FAST uint32_t add_to_count(struct mdn_counted *counted, int32_t change)
{
    if (!is_single_threaded())
        return __atomic_fetch_add(&counted->strong, (uint32_t)change, __ATOMIC_ACQ_REL);
    uint32_t before = counted->strong;
    counted->strong = before + (uint32_t)change;
    return before;
}

/* LeakSanitizer has this, and so has `midden check`. */
extern void __lsan_do_leak_check(void) __attribute__((weak));

static bool leaks_are_sought(const void *block)
{
    const struct mdn_page *page = mdn_page_find((uintptr_t)block);
    const char *preloaded = getenv("LD_PRELOAD");
    if ((page && page->tag >= MDN_TAG_GC) || (preloaded && strstr(preloaded, "libmidden-collect")))
        return false;
    return __lsan_do_leak_check || mdn_valgrind_is_running() ||
           (preloaded && strstr(preloaded, "libmidden-check"));
}

/* With the first block that the thread has had from malloc. */
MDN_SLOW static void start_thread(const void *block)
{
    static unsigned thread_count;
    uintptr_t unset = 0;
    if (!mdn_load(&mdn_link_sign))
        __atomic_compare_exchange_n(&mdn_link_sign, &unset,
                                    leaks_are_sought(block) ? UINTPTR_MAX : 1, false,
                                    __ATOMIC_RELAXED, __ATOMIC_RELAXED);
    thread.shard_plus_one =
        __atomic_fetch_add(&thread_count, 1, __ATOMIC_RELAXED) % MDN_SHARD_COUNT + 1;
}

static void list(struct mdn_counted *counted)
{
    struct mdn_shard *shard = shard_of(counted);
    struct mdn_lock *lock = enter(shard);
    struct mdn_counted *first = mdn_link_follow(shard->first);
    mdn_assert(!first || first->back == mdn_link_to(&shard->first));
    counted->onward = shard->first;
    counted->back = mdn_link_to(&shard->first);
    if (first)
        first->back = mdn_link_to(&counted->onward);
    shard->first = mdn_link_to(counted);
    leave(lock);
}

static void unlist(struct mdn_counted *counted)
{
    struct mdn_lock *lock = enter(shard_of(counted));
    uintptr_t *back = mdn_link_follow(counted->back);
    struct mdn_counted *next = mdn_link_follow(counted->onward);
    mdn_assert(*back == mdn_link_to(counted) &&
               (!next || next->back == mdn_link_to(&counted->onward)));
    *back = counted->onward;
    if (next)
        next->back = counted->back;
    leave(lock);
}

void midden_counted_list_all(void)
{
    mdn_store(&lists_all, true);
}

void *midden_counted_alloc_array(const midden_type *type, size_t length)
{
    struct mdn_counted *counted = NULL;
    size_t bytes =
        sizeof *counted - MDN_WORD_BYTES + mdn_type_bytes((const struct mdn_type *)type, length);
    if (length <= UINT32_MAX)
        counted = bytes <= MOST_SMALL_BYTES ? malloc(bytes) : calloc(1, bytes);
    if (!counted) {
        errno = ENOMEM;
        return NULL;
    }
    if (bytes <= MOST_SMALL_BYTES)
        memset(counted + 1, 0, bytes - sizeof *counted);
    uint64_t header = (type->header & ~(uint64_t)MDN_OBJECT_HINT) | (uint64_t)length << 32;
    if (mdn_unlikely(!thread.shard_plus_one))
        start_thread(counted);
    header |= (thread.shard_plus_one - 1) << MDN_OBJECT_HINT_SHIFT;
    if (!(header & MDN_OBJECT_LEAF) || mdn_load(&lists_all) || mdn_settings.stats)
        header |= MDN_OBJECT_LISTED;
    *counted = (struct mdn_counted){.strong = 1, .weak = 1, .header = header};
    if (header & MDN_OBJECT_LISTED)
        list(counted);
    mdn_counted_tally(&mdn_counted_totals.allocated, 1);
    mdn_counted_tally(&mdn_counted_totals.allocated_bytes, bytes);
    return counted + 1;
}

void *midden_counted_alloc(const midden_type *type)
{
    return midden_counted_alloc_array(type, 0);
}

static const char *type_name(const struct mdn_counted *counted)
{
    return mdn_header_type(counted->header)->info->name;
}

/* The search holds every shard's lock. */
static void wait_for_search(const struct mdn_counted *counted)
{
    mdn_lock_acquire(&shard_of(counted)->lock, MDN_RANK_COUNTED);
    mdn_lock_release(&shard_of(counted)->lock);
}

MDN_SLOW static void check_retain(const struct mdn_counted *counted, uint32_t before)
{
    if (!(before & ~MDN_COUNT_FROZEN))
        mdn_fatal("midden_counted_retain: %p has been destroyed", (const void *)(counted + 1));
    if ((before & MDN_COUNT_MASK) >= MDN_COUNT_MOST)
        mdn_fatal("midden_counted_retain: the %s at %p has too many counts", type_name(counted),
                  (const void *)(counted + 1));
    /* The search read the count before this increment. So wait for it, or the caller might drop the
       reference that it copied, and the object would seem to have none from outside. */
    if (before & MDN_COUNT_FROZEN)
        wait_for_search(counted);
}

void *midden_counted_retain(void *object)
{
    if (mdn_is_object((uintptr_t)object)) {
        struct mdn_counted *counted = mdn_counted_of(object);
        uint32_t before = add_to_count(counted, 1);
        if (mdn_unlikely(before - 1 >= MDN_COUNT_MOST - 1))
            check_retain(counted, before);
    }
    return object;
}

static void drop_count(void *object)
{
    if (!mdn_is_object((uintptr_t)object))
        return;
    struct mdn_counted *counted = mdn_counted_of(object);
    uint32_t before = add_to_count(counted, -1) & ~MDN_COUNT_FROZEN;
    if (mdn_unlikely(!(before & MDN_COUNT_MASK)))
        mdn_fatal("midden_counted_release: %p has been released too often", object);
    if (before != 1)
        return;
    if (counted->header & MDN_OBJECT_LISTED)
        unlist(counted);
    mdn_store(&counted->strong, MDN_COUNT_DYING);
    counted->next = thread.dying;
    thread.dying = counted;
}

static void drop_field(void *field, void *context)
{
    (void)context;
    drop_count(*(void **)field);
}

/* A weak reference can only be made from a strong one, so the last needs no atomic change. */
static void drop_weak_count(struct mdn_counted *counted)
{
    mdn_assert(mdn_load(&counted->weak));
    if (mdn_load_acquire(&counted->weak) == 1 ||
        __atomic_sub_fetch(&counted->weak, 1, __ATOMIC_ACQ_REL) == 0)
        free(counted);
}

static void drop_weak_field(void *field, void *context)
{
    (void)context;
    if (mdn_is_object(*(uintptr_t *)field))
        drop_weak_count(mdn_counted_of(*(void **)field));
}

static void call_destructor(struct mdn_counted *counted)
{
    mdn_assert(thread.destroying && (mdn_load(&counted->strong) & MDN_COUNT_DYING));
    void (*destroy)(void *) = mdn_header_type(counted->header)->info->destroy;
    if (destroy)
        destroy(counted + 1);
}

static void finish_destroying(struct mdn_counted *counted)
{
    if (mdn_unlikely(mdn_load(&counted->strong) != MDN_COUNT_DYING))
        mdn_fatal("a destructor kept a reference to the dying %s at %p", type_name(counted),
                  (void *)(counted + 1));
    mdn_store(&counted->strong, 0);
    if (mdn_unlikely(counted->header & MDN_OBJECT_HAS_WEAK_FIELDS))
        mdn_each_weak_field((uintptr_t)(counted + 1), drop_weak_field, NULL);
    mdn_counted_tally(&mdn_counted_totals.destroyed, 1);
    drop_weak_count(counted);
}

/* Those `lingering` are destroyed but may still be held, by objects that are yet to be. */
static void destroy_the_dying(struct mdn_counted *lingering)
{
    for (struct mdn_counted *counted; (counted = thread.dying);) {
        thread.dying = counted->next;
        call_destructor(counted);
        mdn_counted_each_field(counted, drop_field, NULL);
        if (mdn_likely(mdn_load(&counted->strong) == MDN_COUNT_DYING)) {
            finish_destroying(counted);
        } else {
            counted->next = lingering;
            lingering = counted;
        }
    }
    for (struct mdn_counted *next; lingering; lingering = next) {
        next = lingering->next;
        finish_destroying(lingering);
    }
    thread.destroying = false;
}

void midden_counted_release(void *object)
{
    drop_count(object);
    if (thread.dying && !thread.destroying) {
        thread.destroying = true;
        destroy_the_dying(NULL);
    }
}

bool mdn_counted_is_destroying(void)
{
    return thread.destroying;
}

void mdn_counted_destroy_together(struct mdn_counted *first)
{
    mdn_assert(!thread.destroying && !thread.dying);
    thread.destroying = true;
    for (struct mdn_counted *counted = first; counted; counted = counted->next)
        call_destructor(counted);
    for (struct mdn_counted *counted = first; counted; counted = counted->next)
        mdn_counted_each_field(counted, drop_field, NULL);
    destroy_the_dying(first);
}

MDN_FAST void *exchange(void *object, void *field, void *value)
{
    struct mdn_lock *lock = enter(shard_of(mdn_counted_of(object)));
    void *before = *(void **)field;
    mdn_store_release((void **)field, value);
    leave(lock);
    return before;
}

static bool is_weak_field(const void *object, const void *field)
{
    return (mdn_counted_of(object)->header & MDN_OBJECT_HAS_WEAK_FIELDS) &&
           mdn_field_kind_at(mdn_object_info((uintptr_t)object),
                             (uintptr_t)field - (uintptr_t)object) == MDN_FIELD_WEAK;
}

static void *target_of(const void *object, const void *value)
{
    return (void *)mdn_type_untag(mdn_object_info((uintptr_t)object), (uintptr_t)value);
}

MDN_SLOW static void store_tagged_or_weak(void *object, void *field, void *value)
{
    if (is_weak_field(object, field)) {
        midden_counted_weak_new(target_of(object, value));
        void *before = target_of(object, exchange(object, field, value));
        drop_weak_field(&before, NULL);
    } else {
        midden_counted_retain(target_of(object, value));
        midden_counted_release(target_of(object, exchange(object, field, value)));
    }
}

void midden_counted_store(void *object, void *field, void *value)
{
    if (mdn_unlikely(mdn_counted_of(object)->header &
                     (MDN_OBJECT_OPAQUE | MDN_OBJECT_HAS_WEAK_FIELDS)))
        store_tagged_or_weak(object, field, value);
    else
        midden_counted_release(exchange(object, field, midden_counted_retain(value)));
}

/* The lock keeps the field's own count, strong or weak, from going meanwhile. */
void *midden_counted_load(void *object, void *field)
{
    struct mdn_lock *lock = enter(shard_of(mdn_counted_of(object)));
    void *value = *(void **)field, *target = target_of(object, value);
    if (!is_weak_field(object, field))
        midden_counted_retain(target);
    else if (mdn_is_object((uintptr_t)target) &&
             !midden_counted_weak_retain((midden_counted_weak *)mdn_counted_of(target)))
        value = (void *)((uintptr_t)value ^ (uintptr_t)target);
    leave(lock);
    return value;
}

size_t midden_counted_count(const void *object)
{
    return mdn_is_object((uintptr_t)object)
               ? mdn_load(&mdn_counted_of(object)->strong) & MDN_COUNT_MASK
               : 0;
}

/* A weak reference is the address of the counts, or the immediate itself. */
midden_counted_weak *midden_counted_weak_new(void *object)
{
    if (!mdn_is_object((uintptr_t)object))
        return object;
    struct mdn_counted *counted = mdn_counted_of(object);
    if (__atomic_fetch_add(&counted->weak, 1, __ATOMIC_RELAXED) > MDN_COUNT_MOST)
        mdn_fatal("midden_counted_weak_new: the %s at %p has too many weak references",
                  type_name(counted), object);
    return (midden_counted_weak *)counted;
}

void *midden_counted_weak_retain(midden_counted_weak *weak)
{
    if (!mdn_is_object((uintptr_t)weak))
        return weak;
    struct mdn_counted *counted = (struct mdn_counted *)weak;
    for (;;) {
        uint32_t count = mdn_load(&counted->strong);
        if (!(count & MDN_COUNT_MASK) || (count & MDN_COUNT_DYING))
            return NULL;
        if (count >= MDN_COUNT_MOST)
            check_retain(counted, count);
        else if (__atomic_compare_exchange_n(&counted->strong, &count, count + 1, true,
                                             __ATOMIC_ACQUIRE, __ATOMIC_RELAXED))
            return counted + 1;
    }
}

void midden_counted_weak_free(midden_counted_weak *weak)
{
    if (mdn_is_object((uintptr_t)weak))
        drop_weak_count((struct mdn_counted *)weak);
}
