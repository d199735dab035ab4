/* Sampled guards: one allocation in some thousands gets pages of its own, between guard pages, and
   those become guards too when it is freed. So a fleet finds its overruns and stale pointers.

     counting.c   which call is next
     sampling.c   whether it can be afforded, and the life of its block
     pool.c       the pages
     faults.c     the handler of SIGSEGV
     hit.c        the report

   A steady loop never leaves malloc's fast path, so only that path can count its calls, and it must
   not while guards are off. So there is a second set of entry points that do count. If the setting
   is there as the process starts, the program's references are rebound to those. */
#include "guards/sampling.h"
#include "malloc/malloc.h"
#include "malloc/neighbours.h"
#include "malloc/operators.h"
#include "malloc/own.h"
#include "os/loader.h"
#include "os/print.h"
#include "os/settings.h"

/* How many more of this thread's calls pass before the next is a candidate. */
static MDN_THREAD_LOCAL long calls_to_pass;

MDN_FAST bool passes(void)
{
    return mdn_likely(--calls_to_pass >= 0);
}

/* NULL if this call is to be served as usual after all. A thread's first call only starts the
   count, or every first block would be guarded. */
static void *guard(size_t size, enum mdn_guarded_call call)
{
    static MDN_THREAD_LOCAL bool has_counted;
    if (!has_counted) {
        has_counted = true;
        calls_to_pass = mdn_guards_draw_gap();
        if (passes())
            return NULL;
    }
    calls_to_pass = mdn_guards_draw_gap();
    return mdn_guards_allocate(size, call);
}

MDN_SLOW static void *malloc_candidate(size_t size)
{
    void *block = guard(size, MDN_BY_MALLOC);
    return block ? block : mdn_own_malloc(size);
}

__attribute__((aligned(64))) static void *counted_malloc(size_t size)
{
    return passes() ? mdn_malloc(size) : malloc_candidate(size);
}

MDN_SLOW static void *calloc_candidate(size_t bytes)
{
    void *block = guard(bytes, MDN_BY_CALLOC);
    return block ? memset(block, 0, bytes) : mdn_malloc_zeroed(bytes);
}

static void *counted_calloc(size_t count, size_t size)
{
    size_t bytes;
    if (mdn_unlikely(__builtin_mul_overflow(count, size, &bytes)))
        return mdn_own_calloc(count, size);
    return passes() ? mdn_malloc_zeroed(bytes) : calloc_candidate(bytes);
}

/* Only a plain block may move: one of a midden_heap must stay in it, and a bad pointer must get its
   usual message. */
MDN_SLOW static void *realloc_candidate(void *old, size_t size)
{
    struct mdn_cell cell;
    bool may_move = !old || (mdn_cell_find((uintptr_t)old, &cell) && cell.start == (uintptr_t)old &&
                             mdn_load(cell.state) == MDN_CELL_LIVE);
    void *block = guard(may_move ? size : 0, MDN_BY_REALLOC);
    if (!block)
        return mdn_own_realloc(old, size);
    if (old) {
        memcpy(block, old, mdn_min(size, mdn_own_usable_size(old)));
        mdn_own_free(old);
    }
    return block;
}

static void *counted_realloc(void *old, size_t size)
{
    if (!passes())
        return realloc_candidate(old, size);
    return old ? mdn_own_realloc(old, size) : mdn_malloc(size);
}

/* Ours, which know how to throw. new[] is the same function as new. */
static void *(*own_new)(size_t size);

MDN_SLOW static void *new_candidate(size_t size)
{
    void *block = guard(size, MDN_BY_NEW);
    return block ? block : own_new(size);
}

static void *counted_new(size_t size)
{
    if (!passes())
        return new_candidate(size);
    void *block = mdn_malloc_try(size);
    return mdn_likely(block) ? block : own_new(size);
}

struct rebinding {
    const char *name;
    uintptr_t counted, plain;
};

struct visit {
    const struct rebinding *rebindings;
    size_t count;
    const struct mdn_image *image;
};

/* One that cannot be changed only goes uncounted. */
static void rebind_reference(const char *name, uintptr_t *slot, void *data)
{
    const struct visit *visit = data;
    for (const struct rebinding *at = visit->rebindings; at < visit->rebindings + visit->count;
         at++)
        if ((uintptr_t)slot % sizeof *slot == 0 && *slot == at->plain && !strcmp(name, at->name))
            mdn_image_store(visit->image, slot, at->counted);
}

/* The loader keeps the plain functions, since malloc/unloading.h needs its blocks in the heap. */
static void rebind(struct rebinding *rebindings, size_t count)
{
    const struct mdn_image *self = &mdn_neighbours()->self;
    struct mdn_shadow *shadow = mdn_shadow_of(self);
    for (size_t i = 0; i < count; i++) {
        rebindings[i].plain = mdn_image_function(self, rebindings[i].name);
        if (shadow)
            mdn_shadow_define(shadow, rebindings[i].name, rebindings[i].counted);
    }
    MDN_EACH_IMAGE (image, mdn_os_program_object())
        if (image.map != self->map && image.map->l_addr != mdn_os_loader_base())
            mdn_image_each_reference(&image, rebind_reference,
                                     &(struct visit){rebindings, count, &image});
}

/* After the constructors that read the settings and rebind other allocators' names. */
__attribute__((constructor(102))) static void start(void)
{
    if (!mdn_settings.guard_every || !mdn_neighbours()->leads)
        return;
    if (!mdn_guards_start()) {
        mdn_print("ignoring MIDDEN_GUARD_EVERY: there is no memory for the guarded blocks");
        return;
    }
    struct rebinding rebindings[5] = {{"malloc", (uintptr_t)counted_malloc, 0},
                                      {"realloc", (uintptr_t)counted_realloc, 0}};
    size_t count = 2;
    /* Beside a vendor's allocator, calloc has been rebound already. */
    if (!mdn_is_vendor(&mdn_neighbours()->displaced))
        rebindings[count++] = (struct rebinding){"calloc", (uintptr_t)counted_calloc, 0};
    if (mdn_operators_are_ours()) {
        own_new = (void *(*)(size_t))mdn_image_function(&mdn_neighbours()->self, "_Znwm");
        rebindings[count++] = (struct rebinding){"_Znwm", (uintptr_t)counted_new, 0};
        rebindings[count++] = (struct rebinding){"_Znam", (uintptr_t)counted_new, 0};
    }
    rebind(rebindings, count);
}
