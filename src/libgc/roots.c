/* Root ranges, and the calls that a client's root hook makes during a collection. */
#include "libgc/adapter.h"
#include "libgc/vector.h"

#include <link.h>
#include <string.h>

enum { CLEARED_STACK_BYTES = 2048 };

struct segment_search {
    uintptr_t address;
    bool is_root;
};

/* Clients chain to the hook that they replace, which in libgc searches the threads' stacks.
   The collector does that by itself, after the hook. */
static void push_nothing(void)
{
}

GC_push_other_roots_proc GC_push_other_roots = push_nothing;
int GC_no_dls;

static GC_has_static_roots_func segment_filter;

/* Blocks whose marks the client has cleared since the last collection. */
static struct mdn_libgc_vector unmarked;

MDN_LIBGC_SETTING(GC_push_other_roots_proc, GC_get_push_other_roots, GC_set_push_other_roots,
                  GC_push_other_roots)
MDN_LIBGC_SETTING(int, GC_get_no_dls, GC_set_no_dls, GC_no_dls)

void GC_add_roots(void *start, void *end)
{
    mdn_libgc_start();
    if ((uintptr_t)start < (uintptr_t)end &&
        midden_gc_add_roots(start, (uintptr_t)end - (uintptr_t)start) != 0)
        mdn_libgc_abort("No memory to record a range of roots");
}

void GC_remove_roots(void *start, void *end)
{
    if ((uintptr_t)start < (uintptr_t)end)
        midden_gc_remove_roots(start, (uintptr_t)end - (uintptr_t)start);
}

void GC_clear_roots(void)
{
    mdn_libgc_start();
    midden_host_clear_roots();
}

void GC_exclude_static_roots(void *start, void *end)
{
    if ((uintptr_t)start < (uintptr_t)end && !midden_host_exclude_roots(start, end))
        mdn_libgc_abort("No memory to record a range that is excluded from the roots");
}

void GC_clear_exclusion_table(void)
{
    midden_host_clear_exclusions();
}

void GC_register_has_static_roots_callback(GC_has_static_roots_func filter)
{
    segment_filter = filter;
}

bool mdn_libgc_wants_segment(const char *object_name, void *start, size_t bytes)
{
    return !GC_no_dls && (!segment_filter || segment_filter(object_name, start, bytes));
}

static int search_object(struct dl_phdr_info *object, size_t size, void *data)
{
    (void)size;
    struct segment_search *search = data;
    for (size_t i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        uintptr_t start = object->dlpi_addr + segment->p_vaddr;
        if (segment->p_type == PT_LOAD && segment->p_flags & PF_W &&
            search->address - start < segment->p_memsz) {
            search->is_root =
                mdn_libgc_wants_segment(object->dlpi_name, (void *)start, segment->p_memsz);
            return 1;
        }
    }
    return 0;
}

/* Temporary roots are those found afresh in each collection: the data of loaded objects. */
int GC_is_tmp_root(void *address)
{
    struct segment_search search = {.address = (uintptr_t)address};
    dl_iterate_phdr(search_object, &search);
    return search.is_root && !midden_host_is_added_root(address);
}

/* Between collections a mark would be cleared before it could matter, so none is made. */

static void push(void *start, void *end, bool allow_interior)
{
    if (mdn_libgc_phase == MDN_LIBGC_MARKING && start && (uintptr_t)start < (uintptr_t)end)
        midden_host_mark_range(mdn_libgc_marker, start, end, allow_interior);
}

void GC_push_all(void *start, void *end)
{
    push(start, end, false);
}

void GC_push_all_eager(void *start, void *end)
{
    push(start, end, true);
}

/* No page is known to be clean. */
void GC_push_conditional(void *start, void *end, int all)
{
    (void)all;
    push(start, end, false);
}

/* They are roots of every collection already. */
void GC_push_finalizer_structures(void)
{
}

int GC_is_marked(const void *block)
{
    struct midden_host_block found;
    return midden_host_find(block, &found) && found.marked;
}

void GC_set_mark_bit(const void *block)
{
    midden_host_set_marked(block, true);
    if (mdn_libgc_phase == MDN_LIBGC_SWEPT_EARLY && !GC_is_marked(block))
        mdn_libgc_abort("GC_set_mark_bit came too late to save an object. Here Midden "
                        "needs the mark by GC_EVENT_PRE_START_WORLD");
}

void GC_clear_mark_bit(const void *block)
{
    if (mdn_libgc_phase == MDN_LIBGC_MARKING ||
        (GC_is_marked(block) && mdn_libgc_vector_push(&unmarked, (void *)block)))
        midden_host_set_marked(block, false);
}

void mdn_libgc_restore_marks(void)
{
    mdn_libgc_assert_locked();
    for (size_t i = 0; i < unmarked.count; i++)
        midden_host_set_marked(mdn_libgc_vector_get(&unmarked, i), true);
    mdn_libgc_vector_clear(&unmarked);
}

void *GC_clear_stack(void *result)
{
    char dead_frames[CLEARED_STACK_BYTES];
    explicit_bzero(dead_frames, sizeof dead_frames);
    return result;
}
