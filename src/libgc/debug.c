/* Debug allocation: each object has a header that says where it was allocated, and a guard word
   on either side. It is zero up to the end of its last word, for code that works by words, and that
   padding is checked with the guards. Guards are checked when it is freed and in every collection.
 */
#include "libgc/kinds.h"

#include <stdio.h>
#include <string.h>

struct header {
    const char *file; /* written last; NULL in a block that is not set up yet */
    int line;
    int freed; /* not a bool, since an overrun may store anything here */
    size_t size;
    GC_word guard;
};

_Static_assert(sizeof(struct header) % GC_GRANULE_BYTES == 0, "objects stay aligned");

enum { FREED_BYTE = 0xdb, OVERHEAD_BYTES = sizeof(struct header) + sizeof(GC_word) };

/* Has no zero byte, which is what a string that overruns by one would write. */
static const GC_word GUARD = (GC_word)0xfeed9a7dc0ded5a1;

static const char UNKNOWN_FILE[] = "unknown";

const size_t GC_debug_header_size = sizeof(struct header);

size_t GC_get_debug_header_size(void)
{
    return sizeof(struct header);
}

static char *object_of(struct header *header)
{
    return (char *)(header + 1);
}

/* NULL unless the block is a debug block that has been set up. */
static struct header *header_of(const struct midden_host_block *block)
{
    struct header *header = block->start;
    bool debug = mdn_load(&mdn_libgc_debug_mask) >> block->kind & 1;
    return debug && header->file ? header : NULL;
}

void *mdn_libgc_debug_header(const void *object)
{
    struct midden_host_block block;
    struct header *header = midden_host_find(object, &block) ? header_of(&block) : NULL;
    return header && object_of(header) == object ? header : NULL;
}

static size_t whole_words(size_t size)
{
    return (size + sizeof(GC_word) - 1) & ~(sizeof(GC_word) - 1);
}

static bool tail_is_intact(const char *object, size_t size)
{
    for (size_t i = size; i < whole_words(size); i++)
        if (object[i])
            return false;
    return memcmp(object + whole_words(size), &GUARD, sizeof GUARD) == 0;
}

/* An overrun from the block before reaches the file's address first, and reports follow that. */
static GC_word header_guard(const char *file)
{
    return GUARD ^ (GC_word)file;
}

static bool header_is_intact(const struct header *header, size_t block_bytes)
{
    return header->guard == header_guard(header->file) &&
           header->size <= block_bytes - OVERHEAD_BYTES;
}

void mdn_libgc_debug_describe(const struct midden_host_block *block)
{
    const struct mdn_libgc_kind *kind = &mdn_libgc_kinds[mdn_libgc_kind_of(block->kind)];
    struct header *header = header_of(block);
    char type[GC_TYPE_DESCR_LEN + 1] = "";
    if (kind->describe)
        kind->describe(header ? object_of(header) : block->start, type);
    const char *name = type[0] ? type : kind->name;

    if (header && header_is_intact(header, block->bytes))
        GC_err_printf("%p (%s:%d, sz= %zu, %s)\n", (void *)object_of(header), header->file,
                      header->line, header->size, name);
    else
        GC_err_printf("%p (at most %zu bytes, %s)\n", block->start, block->bytes, name);
}

/* Reports a block that was written outside its object, and returns whether it is sound. */
static bool check(struct header *header, size_t block_bytes, const char *checker)
{
    char *object = object_of(header);
    if (!header_is_intact(header, block_bytes)) {
        GC_err_printf("%s: smashed header before the object at %p\n", checker, (void *)object);
        return false;
    }
    if (!tail_is_intact(object, header->size)) {
        GC_err_printf("%s: smashed guard after the object at %p (%s:%d, sz= %zu)\n", checker,
                      (void *)object, header->file, header->line, header->size);
        return false;
    }
    return true;
}

static void check_in_collection(const struct midden_host_block *block, void *unused)
{
    (void)unused;
    struct header *header = header_of(block);
    if (header && !header->freed)
        check(header, block->bytes, "GC heap check");
}

void mdn_libgc_debug_check_heap(void)
{
    if (mdn_libgc_debug_mask)
        midden_host_each_block(mdn_libgc_debug_mask, check_in_collection, NULL);
}

void *GC_debug_generic_or_special_malloc(size_t size, int kind, const char *file, int line)
{
    /* Blocks are whole words, so there is room for the padding too. */
    struct header *header = mdn_libgc_alloc_raw(mdn_libgc_debug_host_kind(kind),
                                                mdn_libgc_add_bytes(size, OVERHEAD_BYTES));
    if (!header)
        return mdn_libgc_out_of_memory(size);
    GC_size(header); /* tells `midden check` that all of the cell is in use */
    file = file ? file : UNKNOWN_FILE;
    header->line = line;
    header->size = size;
    header->guard = header_guard(file);
    memcpy(object_of(header) + whole_words(size), &GUARD, sizeof GUARD);
    mdn_store_release(&header->file, file);
    return object_of(header);
}

void *GC_debug_malloc(size_t size, const char *file, int line)
{
    return GC_debug_generic_or_special_malloc(size, MDN_LIBGC_NORMAL, file, line);
}

void *GC_debug_malloc_atomic(size_t size, const char *file, int line)
{
    return GC_debug_generic_or_special_malloc(size, MDN_LIBGC_ATOMIC, file, line);
}

void *GC_debug_malloc_uncollectable(size_t size, const char *file, int line)
{
    return GC_debug_generic_or_special_malloc(size, MDN_LIBGC_UNCOLLECTABLE, file, line);
}

void *GC_debug_malloc_atomic_uncollectable(size_t size, const char *file, int line)
{
    return GC_debug_generic_or_special_malloc(size, MDN_LIBGC_ATOMIC_UNCOLLECTABLE, file, line);
}

void *GC_debug_malloc_ignore_off_page(size_t size, const char *file, int line)
    MDN_LIBGC_SAME_AS(GC_debug_malloc);
void *GC_debug_malloc_stubborn(size_t size, const char *file, int line)
    MDN_LIBGC_SAME_AS(GC_debug_malloc);
void *GC_debug_malloc_atomic_ignore_off_page(size_t size, const char *file, int line)
    MDN_LIBGC_SAME_AS(GC_debug_malloc_atomic);

void *GC_debug_gcj_malloc(size_t size, void *type, const char *file, int line)
{
    if (!GC_gcj_debug_kind)
        mdn_libgc_abort("GC_debug_gcj_malloc needs GC_init_gcj_malloc first");
    void **object = GC_debug_generic_or_special_malloc(size < sizeof type ? sizeof type : size,
                                                       GC_gcj_debug_kind, file, line);
    if (object)
        *object = type;
    return object;
}

char *GC_debug_strndup(const char *text, size_t limit, const char *file, int line)
{
    size_t length = strnlen(text, limit);
    return mdn_libgc_fill_string(GC_debug_malloc_atomic(length + 1, file, line), text, length);
}

char *GC_debug_strdup(const char *text, const char *file, int line)
{
    return text ? GC_debug_strndup(text, strlen(text), file, line) : NULL;
}

static struct midden_host_block require_block(const void *address, const char *caller)
{
    struct midden_host_block block;
    if (!midden_host_find(address, &block)) {
        char message[128];
        snprintf(message, sizeof message, "%s was given %p, which is outside the heap", caller,
                 address);
        mdn_libgc_abort(message);
    }
    return block;
}

void GC_debug_free(void *object)
{
    if (!object)
        return;
    struct midden_host_block block = require_block(object, __func__);
    struct header *header = header_of(&block);
    if (!block.live || (header && header_is_intact(header, block.bytes) && header->freed)) {
        GC_err_printf("%s: the object at %p was previously deallocated\n", __func__, object);
        return;
    }
    if (!header || object != object_of(header)) {
        GC_err_printf("%s: %p has no debugging info before it\n", __func__, object);
        if (object == block.start)
            GC_free(object);
        return;
    }
    check(header, block.bytes, __func__);
    if (GC_find_leak || mdn_libgc_kind_is_uncollectable(mdn_libgc_kind_of(block.kind))) {
        GC_free(block.start);
        return;
    }
    /* Left to the collector, so that a stale pointer finds this pattern and no other object.
       A tracer may read a type or a descriptor from the block, so that kind is zeroed. */
    bool traced = mdn_libgc_kinds[mdn_libgc_kind_of(block.kind)].descriptor != 0;
    midden_host_count_bytes(0, block.bytes);
    header->freed = true;
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    memset(object, traced ? 0 : FREED_BYTE, block.bytes - sizeof *header);
}

void *GC_debug_realloc(void *old, size_t size, const char *file, int line)
{
    if (!old)
        return GC_debug_malloc(size, file, line);
    if (size == 0) {
        GC_debug_free(old);
        return NULL;
    }
    struct midden_host_block block = require_block(old, __func__);
    struct header *header = header_of(&block);
    if (!header || old != object_of(header)) {
        GC_err_printf("%s: %p has no debugging info before it\n", __func__, old);
        return GC_realloc(old, size);
    }
    void *moved =
        GC_debug_generic_or_special_malloc(size, mdn_libgc_kind_of(block.kind), file, line);
    if (!moved)
        return NULL;
    size_t old_size =
        header_is_intact(header, block.bytes) ? header->size : block.bytes - OVERHEAD_BYTES;
    memcpy(moved, old, size < old_size ? size : old_size);
    GC_debug_free(old);
    return moved;
}

void *GC_debug_malloc_replacement(size_t size)
{
    return GC_debug_malloc(size, UNKNOWN_FILE, 0);
}

void *GC_debug_realloc_replacement(void *old, size_t size)
{
    return GC_debug_realloc(old, size, UNKNOWN_FILE, 0);
}

void GC_debug_change_stubborn(const void *object)
{
    (void)object;
}

void GC_debug_end_stubborn_change(const void *object)
{
    require_block(object, __func__);
}

void GC_debug_ptr_store_and_dirty(void *slot, const void *value)
{
    *(void **)GC_is_visible(slot) = GC_is_valid_displacement((void *)value);
}

void GC_debug_register_displacement(size_t offset)
{
    GC_register_displacement(offset);
    GC_register_displacement(offset + sizeof(struct header));
}
