/* Toggle refs: references that the client makes strong or weak before each collection. */
#include "libgc/adapter.h"
#include "libgc/vector.h"

/* Two entries for each reference: its object, and its object again if it is strong. */
enum { OBJECT, ROOT, ENTRIES_PER_REF };

static struct mdn_libgc_vector refs;
static GC_toggleref_func decide;

MDN_LIBGC_CALLBACK(GC_toggleref_func, GC_get_toggleref_func, GC_set_toggleref_func, decide)

int GC_toggleref_add(void *object, int strong)
{
    mdn_libgc_start();
    midden_host_lock();
    size_t count = refs.count;
    bool added = !decide || (mdn_libgc_vector_push(&refs, object) &&
                             mdn_libgc_vector_push(&refs, strong ? object : NULL));
    if (!added)
        refs.count = count;
    midden_host_unlock();
    return added ? GC_SUCCESS : GC_NO_MEMORY;
}

/* The list is whole at each call, in case the client jumps out. A dropped reference is only blanked
   here, and goes with the dead ones. */
void mdn_libgc_toggle_refs_update(void)
{
    for (size_t i = 0; decide && i < refs.count; i += ENTRIES_PER_REF) {
        void *object = mdn_libgc_vector_get(&refs, i + OBJECT);
        GC_ToggleRefStatus status = object ? decide(object) : GC_TOGGLE_REF_DROP;
        /* A collection inside the call has asked again, and moved the entries. */
        if (i >= refs.count || mdn_libgc_vector_get(&refs, i + OBJECT) != object)
            return;
        mdn_libgc_vector_set(&refs, i + OBJECT, status == GC_TOGGLE_REF_DROP ? NULL : object);
        mdn_libgc_vector_set(&refs, i + ROOT, status == GC_TOGGLE_REF_STRONG ? object : NULL);
    }
}

void mdn_libgc_toggle_refs_mark(struct mdn_marker *marker)
{
    mdn_assert(mdn_libgc_phase == MDN_LIBGC_MARKING && refs.count % ENTRIES_PER_REF == 0);
    for (size_t i = 0; i < refs.count; i += ENTRIES_PER_REF)
        midden_host_mark_word(marker, (uintptr_t)mdn_libgc_vector_get(&refs, i + ROOT));
}

void mdn_libgc_toggle_refs_drop_dead(void)
{
    mdn_assert(mdn_libgc_phase == MDN_LIBGC_MARKING && refs.count % ENTRIES_PER_REF == 0);
    size_t kept = 0;
    for (size_t i = 0; i < refs.count; i += ENTRIES_PER_REF) {
        void *object = mdn_libgc_vector_get(&refs, i + OBJECT);
        if (!object || !GC_is_marked(object))
            continue;
        mdn_libgc_vector_set(&refs, kept + OBJECT, object);
        mdn_libgc_vector_set(&refs, kept + ROOT, mdn_libgc_vector_get(&refs, i + ROOT));
        kept += ENTRIES_PER_REF;
    }
    refs.count = kept;
}
