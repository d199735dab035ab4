/* malloc for firmware, from a static buffer. It takes the place of newlib's or picolibc's, also
   inside strdup and stdio. Compile it with src/region: see docs/firmware.md. */
#include "firmware.h"

#if __has_include(<newlib.h>)
#include <errno.h>
#include <malloc.h>
#include <newlib.h>
#else
static int errno;
enum { ENOMEM = 12, EINVAL = 22 };
#endif

#ifndef POLICY
#define POLICY midden_region_realtime
#endif
#ifndef HEAP_BYTES
#define HEAP_BYTES (48 * 1024)
#endif

static char memory[HEAP_BYTES];
static struct midden_region heap;
static bool has_started;

static void trap(enum midden_region_error error, const void *pointer, void *context)
{
    (void)error, (void)pointer, (void)context;
    __builtin_trap();
}

bool heap_start(void)
{
    if (!has_started && !midden_region_create(&heap, memory, sizeof memory, POLICY, NULL)) {
        midden_region_set_misuse_handler(&heap, trap, NULL);
        has_started = true;
    }
    return has_started;
}

/* The C library and constructors may allocate before main. */
struct midden_region *heap_region(void)
{
    if (!has_started && !heap_start())
        __builtin_trap();
    return &heap;
}

/* The bank's handle lies at its start. */
bool heap_add_bank(void *start, size_t bytes)
{
    size_t padding = -(uintptr_t)start % _Alignof(struct midden_region);
    struct midden_region *bank = (void *)((char *)start + padding);
    return bytes > padding + sizeof *bank &&
           !midden_region_create(bank, bank + 1, bytes - padding - sizeof *bank, POLICY, NULL) &&
           !midden_region_add_bank(heap_region(), bank);
}

static void *or_errno(void *block)
{
    if (!block)
        errno = ENOMEM;
    return block;
}

void *malloc(size_t size)
{
    return or_errno(midden_region_alloc(heap_region(), size));
}

void *calloc(size_t count, size_t size)
{
    return or_errno(midden_region_calloc(heap_region(), count, size));
}

void *realloc(void *block, size_t size)
{
    return or_errno(midden_region_realloc(heap_region(), block, size));
}

void free(void *block)
{
    midden_region_free(heap_region(), block);
}

void *memalign(size_t alignment, size_t size)
{
    return or_errno(midden_region_alloc_aligned(heap_region(), alignment, size));
}

void *aligned_alloc(size_t alignment, size_t size)
{
    return memalign(alignment, size);
}

int posix_memalign(void **result, size_t alignment, size_t size)
{
    if (alignment < sizeof(void *) || alignment & (alignment - 1))
        return EINVAL;
    void *block = midden_region_alloc_aligned(heap_region(), alignment, size);
    if (!block)
        return ENOMEM;
    *result = block;
    return 0;
}

size_t malloc_usable_size(void *block)
{
    return midden_region_usable_size(heap_region(), block);
}

#ifdef _NEWLIB_VERSION
struct mallinfo mallinfo(void)
{
    struct midden_region_stats stats;
    midden_region_get_stats(heap_region(), &stats, sizeof stats);
    return (struct mallinfo){
        .arena = stats.region_bytes,
        .ordblks = stats.free_blocks,
        .uordblks = stats.region_bytes - stats.free_bytes,
        .fordblks = stats.free_bytes,
    };
}
#endif

/* newlib's own code calls these. If one were missing, the linker would bring in a second heap. */
#if defined _NEWLIB_VERSION && !defined __PICOLIBC__
#define UNUSED __attribute__((unused))

void *_malloc_r(struct _reent *thread UNUSED, size_t size)
{
    return malloc(size);
}

void *_calloc_r(struct _reent *thread UNUSED, size_t count, size_t size)
{
    return calloc(count, size);
}

void *_realloc_r(struct _reent *thread UNUSED, void *block, size_t size)
{
    return realloc(block, size);
}

void _free_r(struct _reent *thread UNUSED, void *block)
{
    free(block);
}

void *_memalign_r(struct _reent *thread UNUSED, size_t alignment, size_t size)
{
    return memalign(alignment, size);
}

size_t _malloc_usable_size_r(struct _reent *thread UNUSED, void *block)
{
    return malloc_usable_size(block);
}

struct mallinfo _mallinfo_r(struct _reent *thread UNUSED)
{
    return mallinfo();
}

int _malloc_trim_r(struct _reent *thread UNUSED, size_t padding UNUSED)
{
    return 0;
}
#endif
