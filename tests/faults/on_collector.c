/* A workload for the collector, through either interface. Each kind of root has the only pointer
   to something, and the globals are so many that the marker's stack must grow. */
#include <semaphore.h>

#include "faults/workload.h"
#include "gc/collector.h"

enum { ROOTS = 8000, WATCHED = 200, WITNESS_BYTES = 48 };

struct node {
    void *witness;
    char padding[232]; /* so that there is enough to scan for two markers */
};

static struct node *globals[ROOTS];
static __thread void *thread_local;
static void **added_roots, **links[WATCHED];
static unsigned char times_finalized[WATCHED];
static sem_t parked, released;

#ifdef THROUGH_LIBGC

#define gc_base GC_base

/* libgc promises nothing of errno. */
#undef gc_alloc
#undef gc_alloc_pointer_free
#define gc_alloc(size) with_errno(GC_malloc(size))
#define gc_alloc_pointer_free(size) with_errno(GC_malloc_atomic(size))

static void *with_errno(void *block)
{
    errno = ENOMEM;
    return block;
}

static bool add_root(void **root)
{
    gc_add_roots(root, sizeof *root);
    return true;
}

static void **watch(void *block, void (*finalizer)(void *, void *), void *data)
{
    void **link = GC_malloc_atomic(sizeof *link);
    gc_set_finalizer(block, finalizer, data);
    if (link)
        *link = block;
    return link && GC_general_register_disappearing_link(link, block) == GC_SUCCESS ? link : NULL;
}

/* libgc has no such question. */
#define ask_why(holder) ((void)(holder))

#else

#include <midden/why.h>

#define gc_base midden_gc_base

static bool add_root(void **root)
{
    return succeeded(midden_gc_add_roots(root, sizeof *root) == 0);
}

static void **watch(void *block, void (*finalizer)(void *, void *), void *data)
{
    void **link = NULL;
    if (succeeded(midden_gc_set_finalizer(block, finalizer, data) == 0))
        (void)succeeded(link = (void **)midden_gc_weak_new(block));
    return link;
}

static void ask_why(const struct node *holder)
{
    midden_gc_path *path = holder && holder->witness ? midden_gc_why(holder->witness) : NULL;
    require(!path || (midden_gc_path_length(path) == 2 && midden_gc_path_block(path, 0) == holder &&
                      midden_gc_path_retained_bytes(path) ==
                          midden_gc_size(holder) + midden_gc_size(holder->witness) + 2));
    midden_gc_path_free(path);
}

#endif

static void *allocate(size_t size)
{
    void *block;
    require(!succeeded(block = gc_alloc(size)) || sample_is_zero(block, size));
    return block;
}

static void *new_witness(uint64_t key)
{
    void *witness = allocate(WITNESS_BYTES);
    if (witness)
        pattern_fill(witness, WITNESS_BYTES, key);
    return witness;
}

static void check_witness(void *witness, uint64_t key)
{
    require(!witness ||
            (gc_base(witness) == witness && pattern_holds(witness, WITNESS_BYTES, key)));
}

static void finalize(void *block, void *data)
{
    check_witness(block, (uintptr_t)data);
    require(++times_finalized[(uintptr_t)data] == 1);
}

/* The odd ones die. */
static void watch_some(void *unused)
{
    for (size_t i = 0; i < WATCHED && is_worth_trying(); i++) {
        void *witness = i % 2 ? new_witness(i) : globals[i] ? globals[i]->witness : NULL;
        if (witness)
            links[i] = watch(witness, finalize, (void *)i);
    }
}

static void fill_roots(void *unused)
{
    for (size_t i = 0; i < ROOTS && is_worth_trying(); i++)
        if (!globals[i] && (globals[i] = allocate(sizeof(struct node))))
            globals[i]->witness = new_witness(i);
    thread_local = new_witness(ROOTS);
    if (added_roots && add_root(added_roots))
        *added_roots = new_witness(ROOTS + 1);
}

static void check_roots(void *unused)
{
    for (size_t i = 0; i < ROOTS; i++) {
        require(gc_base(globals[i]) == globals[i]);
        check_witness(globals[i] ? globals[i]->witness : NULL, i);
    }
    for (size_t i = 0; i < WATCHED; i += 2)
        require(!times_finalized[i] && (!links[i] || gc_weak_get((void *)links[i])));
    check_witness(thread_local, ROOTS);
    check_witness(added_roots ? *added_roots : NULL, ROOTS + 1);
}

static void *park(void *unused)
{
    sem_post(&parked);
    while (sem_wait(&released) != 0)
        continue;
    return unused;
}

/* The collector hears nothing from this thread, and must find it. */
static void *hold_as_stranger(void *hidden)
{
    void *volatile witness = reveal((uintptr_t)hidden);
    park(NULL);
    check_witness(witness, 1);
    return NULL;
}

static void *hold_while_blocking(void *unused)
{
    void *volatile witness = new_witness(2);
    gc_call_blocking(park, NULL);
    check_witness(witness, 2);
    return unused;
}

static pthread_t holders[2];
static size_t holder_count;

static void start_holders(void *unused)
{
    void *(*const ways[])(void *) = {hold_as_stranger, hold_while_blocking};
    void *volatile witness = new_witness(1);
    for (size_t i = 0; i < COUNT(ways); i++) {
        if (pthread_create(&holders[holder_count], NULL, ways[i], (void *)hide(witness)) != 0)
            continue;
        holder_count++;
        while (sem_wait(&parked) != 0)
            continue;
    }
}

/* The first is large enough for the marker to go in address order, and for the purger to start. */
static void make_large_garbage(void *unused)
{
    void *block;
    if (succeeded(block = gc_alloc_pointer_free(17 * MIB)))
        sample_fill(block, 17 * MIB, 1);
    if ((block = allocate(MIB / 2)))
        sample_fill(block, MIB / 2, 2);
}

static void work(void)
{
    call_and_scrub(fill_roots, NULL);
    call_and_scrub(make_large_garbage, NULL);
    ask_why(globals[ROOTS - 1]);
    gc_collect_and_unmap();
    call_and_scrub(check_roots, NULL);
}

int main(void)
{
    require(sem_init(&parked, 0, 0) == 0 && sem_init(&released, 0, 0) == 0);
    void *page = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    added_roots = page == MAP_FAILED ? NULL : page;
    void *volatile on_stack = new_witness(3);
    call_and_scrub(start_holders, NULL);
    work();
    call_and_scrub(watch_some, NULL);
    gc_collect();

    end_failures();
    uint64_t collections = gc_collections();
    work();
    require(gc_collections() > collections);
    check_witness(on_stack, 3);
    for (size_t i = 0; i < holder_count; i++)
        sem_post(&released);
    for (size_t i = 0; i < holder_count; i++)
        join_thread(holders[i]);
    return 0;
}
