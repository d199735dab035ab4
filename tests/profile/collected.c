/* A program to profile that uses a collector: libgc or, with NATIVE, Midden's own interface. */
#include <stdlib.h>

#ifdef NATIVE
#include <midden/gc.h>
#define allocate midden_gc_alloc_inline
#define allocate_uncollectable midden_gc_alloc_uncollectable
#define release midden_gc_free
#define collect midden_gc_collect
#else
#include <gc/gc.h>
#define allocate GC_malloc
#define allocate_uncollectable GC_malloc_uncollectable
#define release GC_free
#define collect GC_gcollect
#endif

#if __has_attribute(noclone)
#define SITE __attribute__((noinline, noclone)) static void
#else
#define SITE __attribute__((noinline)) static void
#endif

enum { NODE_BYTES = 120, KEPT_NODES = 200000 };

static void **volatile registry;
static void *volatile sink;

SITE make_table(void)
{
    registry = allocate(4000);
}

SITE keep(int slot)
{
    void **node = allocate(NODE_BYTES);
    *node = registry[slot];
    registry[slot] = node;
}

/* In strict turn with `keep`, and of its size: the worst case for sampling by runs. */
SITE drop(void)
{
    for (int i = 0; i < 3; i++)
        sink = allocate(NODE_BYTES);
}

SITE free_at_once(void)
{
    release(sink = allocate(1000));
    sink = NULL;
}

SITE pin(void)
{
    *(void *volatile *)allocate_uncollectable(8) = allocate(1 << 20);
}

int main(void)
{
    make_table();
    pin();
    for (int i = 0; i < KEPT_NODES; i++) {
        keep(i % 500);
        drop();
    }
    collect();
    for (int i = 0; i < 50000; i++)
        free_at_once();
    return 0;
}
