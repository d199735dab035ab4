/* Marking by descriptor, and clients' mark procedures. This runs on any marker thread. */
#include "libgc/kinds.h"

#include <string.h>

enum { WORD_BITS = 8 * sizeof(GC_word) };

/* A procedure may compare its two stack arguments to see how much it can push. The marker's
   stack grows as needed, so the answer is always this much. */
enum { APPARENT_ROOM_BYTES = 1 << 20 };

static GC_mark_proc procedures[GC_MAX_MARK_PROCS];
static unsigned procedure_count = MDN_LIBGC_FIRST_CLIENT_PROC;

static GC_word load_word(const char *address)
{
    GC_word word;
    memcpy(&word, address, sizeof word);
    return word;
}

/* Follows a per-object descriptor. A block that has no type yet has no pointers. */
static GC_word own_descriptor(const char *block, GC_word descriptor)
{
    long offset = (long)(descriptor - GC_DS_PER_OBJECT);
    if (offset >= 0)
        return load_word(block + offset);
    const char *type = (const char *)load_word(block);
    return type ? load_word(type + (-offset - GC_INDIR_PER_OBJ_BIAS)) : 0;
}

static void trace_bitmap(struct mdn_marker *marker, const char *start, size_t bytes, GC_word bits)
{
    for (size_t offset = 0; bits && offset + sizeof(GC_word) <= bytes;
         offset += sizeof(GC_word), bits <<= 1) {
        GC_word word = bits >> (WORD_BITS - 1) ? load_word(start + offset) : 0;
        if (word)
            midden_host_mark_word(marker, word);
    }
}

static void trace_by_procedure(struct mdn_marker *marker, char *start, size_t bytes,
                               GC_word descriptor)
{
    GC_word index = (descriptor >> GC_DS_TAG_BITS) % GC_MAX_MARK_PROCS;
    GC_word environment = descriptor >> (GC_DS_TAG_BITS + GC_LOG_MAX_MARK_PROCS);
    if (procedures[index])
        procedures[index]((GC_word *)start, (struct GC_ms_entry *)marker,
                          (struct GC_ms_entry *)((uintptr_t)marker + APPARENT_ROOM_BYTES),
                          environment);
    else if (index == MDN_LIBGC_LONG_BITMAP_PROC)
        mdn_libgc_trace_long_bitmap(marker, start, bytes, environment);
    else if (index == MDN_LIBGC_ARRAY_PROC)
        mdn_libgc_trace_array(marker, start, bytes);
    else /* libgc requires that searching every word be safe in any procedure's place */
        midden_host_mark_range(marker, start, start + bytes, false);
}

void mdn_libgc_trace(struct mdn_marker *marker, void *start, size_t bytes, GC_word descriptor)
{
    char *first = start;
    while ((descriptor & GC_DS_TAGS) == GC_DS_PER_OBJECT)
        descriptor = own_descriptor(first, descriptor);

    if ((descriptor & GC_DS_TAGS) == GC_DS_PROC)
        trace_by_procedure(marker, first, bytes, descriptor);
    else if ((descriptor & GC_DS_TAGS) == GC_DS_BITMAP)
        trace_bitmap(marker, first, bytes, descriptor - GC_DS_BITMAP);
    else if (descriptor != 0)
        midden_host_mark_range(marker, first, first + (descriptor < bytes ? descriptor : bytes),
                               false);
}

static MDN_SLOW bool is_live(const void *address)
{
    struct midden_host_block block;
    return midden_host_find(address, &block) && block.live;
}

void mdn_libgc_trace_block(struct mdn_marker *marker, void *block, size_t bytes, void *kind)
{
    const struct mdn_libgc_kind *layout = kind;
    if (mdn_unlikely(bytes > MIDDEN_HOST_CELL_BYTES) && !is_live(block))
        return;
    mdn_libgc_trace(marker, block, bytes, layout->descriptor + (layout->adds_size ? bytes : 0));
}

struct GC_ms_entry *GC_mark_and_push(void *guess, struct GC_ms_entry *top,
                                     struct GC_ms_entry *limit, void **source)
{
    (void)limit;
    (void)source;
    midden_host_mark_word((struct mdn_marker *)top, (uintptr_t)guess);
    return top;
}

void mdn_libgc_set_mark_procedure(unsigned index, GC_mark_proc procedure)
{
    mdn_libgc_assert_locked();
    if (index >= GC_MAX_MARK_PROCS)
        mdn_libgc_abort("Too many mark procedures");
    if (index == MDN_LIBGC_LONG_BITMAP_PROC || index == MDN_LIBGC_ARRAY_PROC)
        mdn_libgc_abort("This mark procedure index belongs to typed allocation");
    procedures[index] = procedure;
    if (procedure)
        mdn_libgc_tuning_note_mark_procedure();
}

unsigned GC_new_proc(GC_mark_proc procedure)
{
    mdn_libgc_start();
    midden_host_lock();
    unsigned index = procedure_count++;
    mdn_libgc_set_mark_procedure(index, procedure);
    midden_host_unlock();
    return index;
}

unsigned GC_new_proc_inner(GC_mark_proc procedure)
{
    return GC_new_proc(procedure);
}
