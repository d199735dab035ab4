/* A precise heap from the inside, and how the files of this layer call each other.
   docs/design/precise-heaps.md explains the whole.

   The program bumps through a room: a free stretch of the nursery or of a semispace. These keep it
   supplied, when pace.c says that they are due:

   minor.c      empties the nursery into the old space, from the roots and the remembered set;
   major.c      marks the old space, at once or in the steps of a cycle (cycle.c), for a sweep;
   evacuate.c   empties the sparse spans that a sweep has left;
   semispace.c  copies everything small, for the copying mode and for debugging.

   None can fail once it has begun. Each tracer describes itself in a struct mdn_tracing, through
   which they share the handling of roots, weak references and finalizers.

   Invariants between pauses (verify.c checks them):
   - No object is forwarded or flagged MDN_OBJECT_KEPT, and no ephemeron is on a list.
   - Every old field that points into the nursery is remembered, by itself or with its object,
     unless its target is tenured.
   - A pinned object never moves. A heap belongs to one thread at a time, so nothing is locked. */
#ifndef MDN_PRECISE_PRECISE_H
#define MDN_PRECISE_PRECISE_H

#include "os/print.h"
#include "precise/state.h"

/* In the owner of pages while objects are leaving them, and in debugging for ever after. */
#define MDN_OWNER_CONDEMNED (UINT32_C(1) << 31)

/* Larger objects are born in the old space, and never move. It is also how much is zeroed ahead of
   the program, which keeps that in the first-level cache, and large objects off the inline path. */
#define MDN_MOST_MOVING_BYTES (8 * MDN_KIB)

typedef void mdn_object_visitor(uintptr_t object, void *data);

struct mdn_tracing {
    /* Keeps alive what a root points to, and updates the root. The context is the heap. */
    midden_visitor *visit;
    /* The same for a field of an ephemeron. */
    void (*visit_field)(struct mdn_precise *heap, uintptr_t holder, uintptr_t *field);
    /* Follows all that has been visited. */
    void (*drain)(struct mdn_precise *heap);
    /* Whether a word has been reached so far, or is nothing that this collection could free. */
    bool (*survives)(const struct mdn_precise *heap, uintptr_t word);
    bool moves;
};

static inline struct mdn_precise *mdn_precise_of(midden_precise_heap *heap)
{
    return (struct mdn_precise *)heap;
}

/* Which part of this heap a word points into; MDN_TAG_NONE for any other, and for an immediate. */
MDN_FAST unsigned mdn_precise_tag_of(const struct mdn_precise *heap, uintptr_t word)
{
    const struct mdn_page *page = word % MDN_WORD_BYTES ? NULL : mdn_page_find(word);
    if (!page)
        return MDN_TAG_NONE;
    uint32_t owner = mdn_load(&page->owner);
    unsigned tag = mdn_load(&page->tag);
    if (tag < MDN_TAG_OLD || tag > MDN_TAG_SEMISPACE)
        return MDN_TAG_NONE;
    return owner == heap->owner                           ? tag
           : owner == (heap->owner | MDN_OWNER_CONDEMNED) ? MDN_TAG_CONDEMNED
                                                          : MDN_TAG_NONE;
}

static inline bool mdn_tag_is_old(unsigned tag)
{
    return tag == MDN_TAG_OLD || tag == MDN_TAG_OLD_LEAF;
}

static inline bool mdn_is_young(const struct mdn_precise *heap, uintptr_t word)
{
    return mdn_range_holds(heap->nursery.range, word) && word % MDN_WORD_BYTES == 0;
}

/* The address that a word has, if it is a pointer with a tag that we have not been told of. */
static inline uintptr_t mdn_strip_any_tag(uintptr_t word)
{
    uintptr_t offset = (word - mdn_map.base) & ((UINT64_C(1) << MDN_ADDRESS_BITS) - 1);
    return mdn_map.base + mdn_align_down(offset, MDN_WORD_BYTES);
}

/* heap.c */

/* A span that counts against the limit, or NULL. With `forced`, it may pass the limit. */
struct mdn_span *mdn_precise_add_span(struct mdn_precise *heap, struct mdn_span_request request,
                                      bool forced);
void mdn_precise_drop_span(struct mdn_precise *heap, struct mdn_span *span);

/* Aborts, naming the caller, unless this could be one of the heap's objects. */
void mdn_precise_require_object(const struct mdn_precise *heap, const void *object,
                                const char *caller);

static inline void mdn_precise_require_no_pause(const struct mdn_precise *heap, const char *caller)
{
    if (mdn_unlikely(heap->pass != MDN_PASS_NONE))
        mdn_fatal("%s: called during a collection, from a callback", caller);
}

/* alloc.c */

/* Counts what the room has given, and leaves the inline path nothing. */
void mdn_precise_close_room(struct mdn_precise *heap);

/* Has the next allocation begin with a pause. */
void mdn_precise_request_pause(struct mdn_precise *heap);

/* collect.c */

enum mdn_effort {
    MDN_COLLECT_AS_DUE,
    MDN_COLLECT_STEP,       /* begins a cycle if there is none */
    MDN_COLLECT_FULL,       /* at once */
    MDN_COLLECT_AND_SHRINK, /* also gives up room that is only kept for speed */
    MDN_COLLECT_AT_LIMIT,   /* and compacts for even a little more */
};

/* Makes a pause, in which a step may take `budget_ns`. False if the system has no memory to collect
   with. */
bool mdn_precise_collect(struct mdn_precise *heap, enum mdn_effort effort, uint64_t budget_ns);

/* After a pause: runs the finalizers that are due, unless that is left to the program, and says
   whether any ran. */
bool mdn_precise_after_pause(struct mdn_precise *heap);

/* Traces from every root but pins, then resolves weak references, finalizers and hashes. */
void mdn_precise_trace(struct mdn_precise *heap, const struct mdn_tracing *tracing);

/* Copies an object into mdn_moved_bytes of room, forwards it, and returns its new address. */
uintptr_t mdn_precise_move(struct mdn_precise *heap, uintptr_t object, uintptr_t room);

static inline size_t mdn_moved_bytes(uint64_t header)
{
    return mdn_header_bytes(header) + (header & MDN_OBJECT_HASHED ? MDN_WORD_BYTES : 0);
}

/* What must come before an object with this header, if its room begins here. */
static inline size_t mdn_padding_bytes(uint64_t header, uintptr_t room)
{
    return (header & MDN_OBJECT_ALIGNED) && room % MDN_GRANULE_BYTES == 0 ? MDN_WORD_BYTES : 0;
}

/* For a few granules, where a call would cost more than the copy. */
MDN_FAST void mdn_copy_granules(uintptr_t to, uintptr_t from, size_t bytes)
{
    size_t done = 0;
    do {
        __builtin_memcpy((void *)(to + done), (void *)(from + done), MDN_GRANULE_BYTES);
        /* Keeps the compiler from turning the loop back into a call of memcpy. */
        __asm__("" : "+r"(done));
    } while ((done += MDN_GRANULE_BYTES) < bytes);
}

/* Whether a collection has reached an object in the space that it is emptying. */
static inline bool mdn_moving_object_survives(uintptr_t object)
{
    return (*mdn_header(object) & (MDN_OBJECT_IN_PLACE | MDN_OBJECT_KEPT)) != MDN_OBJECT_IN_PLACE;
}

/* pace.c */

/* How near the next full collection is, with the allocation that is waiting: 1 when it is due. */
double mdn_pace_dueness(const struct mdn_precise *heap);

/* Whether a pause should come before this many more bytes outside the nursery. */
bool mdn_pace_pause_is_due(const struct mdn_precise *heap, size_t more_bytes);

/* Whether the heap has gone so long with no full collection that one costs next to nothing. */
bool mdn_pace_is_idle(const struct mdn_precise *heap);

/* An object has been given a finalizer, so it owns something. */
void mdn_pace_note_owner(struct mdn_precise *heap);

void mdn_pace_after_pause(struct mdn_precise *heap);
void mdn_pace_after_full(struct mdn_precise *heap);

/* limit.c */

/* Why these options' limit will not do, or NULL. */
const char *mdn_limit_check(const struct midden_precise_options *options);

/* The most that the heap may hold now. */
size_t mdn_limit_bytes(const struct mdn_precise *heap);

void mdn_limit_after_full(struct mdn_precise *heap, size_t freed_bytes);

/* Whether collections at the limit keep freeing next to nothing. */
bool mdn_limit_is_thrashing(const struct mdn_precise *heap);

/* An allocation is about to fail. */
void mdn_limit_note_refusal(struct mdn_precise *heap);

/* nursery.c */

/* Gives an empty nursery a new span. On failure it stays as it was. */
bool mdn_nursery_replace(struct mdn_precise *heap, size_t bytes);

/* Starts allocating from its first byte again. */
void mdn_nursery_rewind(struct mdn_precise *heap);

/* The next room after this address that is large enough; empty if there is none. */
struct mdn_range mdn_nursery_next_room(const struct mdn_precise *heap, uintptr_t from,
                                       size_t bytes);

void mdn_nursery_keep(struct mdn_nursery *nursery, uintptr_t object);

/* Before and after tracing: which objects stay is decided by the tracing alone. */
void mdn_nursery_forget_kept(struct mdn_nursery *nursery);
void mdn_nursery_unflag_kept(struct mdn_nursery *nursery);

void mdn_nursery_each_kept(struct mdn_precise *heap, mdn_object_visitor *visit, void *data);

/* sizing.c */

/* Makes the first nursery. */
bool mdn_sizing_start(struct mdn_precise *heap);

/* After a collection. */
void mdn_sizing_adapt(struct mdn_precise *heap, size_t filled_bytes, size_t promoted_bytes);
void mdn_sizing_shrink(struct mdn_precise *heap);

/* minor.c */

void mdn_minor_collect(struct mdn_precise *heap);

/* major.c */

extern MDN_HIDDEN const struct mdn_tracing mdn_major_tracing;

/* Marks and sweeps at once. No cycle is under way. */
void mdn_major_collect(struct mdn_precise *heap);

/* Scans marked objects until none is left, or for about this many bytes. Counts the bytes. */
size_t mdn_major_scan(struct mdn_precise *heap, size_t most_bytes);

/* Marks what an object points to. */
void mdn_major_scan_object(uintptr_t object, void *heap);
void mdn_major_scan_slice(struct mdn_precise *heap, struct mdn_slice slice);

/* cycle.c */

/* Follows a minor collection, which found this much allocated. Begins a cycle if there is none, and
   works until the deadline, or unless `is_eager` until it has kept up. */
enum mdn_step { MDN_STEP_NONE, MDN_STEP_MADE, MDN_STEP_LAST };
enum mdn_step mdn_cycle_step(struct mdn_precise *heap, size_t filled_bytes, uint64_t deadline_ns,
                             bool is_eager);

/* Leaves no cycle under way, in the quickest way. */
void mdn_cycle_abandon(struct mdn_precise *heap);

void mdn_cycle_flush_shaded(struct mdn_precise *heap);

/* While a cycle is marking: has it keep alive what a reference field's word points to. */
MDN_FAST void mdn_cycle_shade(struct mdn_precise *heap, uintptr_t word)
{
    struct mdn_cycle *cycle = &heap->cycle;
    if (word % MDN_WORD_BYTES || !mdn_page_find(word))
        return;
    cycle->shaded[cycle->shaded_count++] = word;
    if (cycle->shaded_count == MDN_COUNT(cycle->shaded))
        mdn_cycle_flush_shaded(heap);
}

/* evacuate.c */

/* After a sweep: whether there is enough loose room to look for sparse spans. */
bool mdn_evacuation_is_due(const struct mdn_precise *heap, enum mdn_effort effort);

/* Returns the bytes of the spans that it freed. */
size_t mdn_evacuate(struct mdn_precise *heap, enum mdn_effort effort);

/* remember.c */

/* Sets what the inline barrier looks for, when the nursery or the cycle's phase has changed. */
void mdn_barrier_aim(struct mdn_precise *heap);

/* The holder is old, and the field points into the nursery. These never fail. */
void mdn_remember_field(struct mdn_precise *heap, uintptr_t holder, uintptr_t *field);
void mdn_remember_slice(struct mdn_precise *heap, struct mdn_slice slice);
void mdn_remember_object(struct mdn_precise *heap, uintptr_t object);

/* The slice around a field of an object that has slices; with no object, if the field is not in
   it. */
struct mdn_slice mdn_slice_around(uintptr_t holder, const void *field);

/* Between marking and sweeping. */
void mdn_remember_only_marked(struct mdn_precise *heap);

/* For one who will remember everything again. */
void mdn_remember_nothing(struct mdn_precise *heap);

/* tenure.c */

/* Of a word in an old field. If it is young, it has not been forwarded. */
static inline bool mdn_needs_remembering(const struct mdn_precise *heap, uintptr_t word)
{
    return mdn_is_young(heap, word) &&
           !(mdn_unlikely(heap->tenure.count) && (*mdn_header(word) & MDN_OBJECT_TENURED));
}

/* After a minor collection. */
void mdn_tenure_if_worthwhile(struct mdn_precise *heap);

/* Before one, with no cycle under way: lets those that have been unpinned move or die. */
void mdn_tenure_release(struct mdn_precise *heap);

/* semispace.c */

void mdn_semispace_start(struct mdn_precise *heap);

/* The next room, or an empty one when it is time to collect. */
struct mdn_range mdn_semispace_next_room(struct mdn_precise *heap, size_t bytes);

/* Makes sure of room to copy into. */
bool mdn_semispace_prepare(struct mdn_precise *heap);
void mdn_semispace_collect(struct mdn_precise *heap);

/* Once the next collection has been paced. */
void mdn_semispace_trim(struct mdn_precise *heap, bool shrink);

/* Just after a collection: visits the objects in its chunks, and the pinned ones that stayed. */
void mdn_semispace_each(struct mdn_precise *heap, mdn_object_visitor *visit, void *data);

/* roots.c */

void mdn_precise_visit_roots(struct mdn_precise *heap, midden_visitor *visit);
void mdn_precise_visit_pins(struct mdn_precise *heap, midden_visitor *visit);

/* MIDDEN_HOLD for this layer's own variables. */
#define MDN_HOLD(heap, variable)                                                                   \
    midden_handle handle_##variable;                                                               \
    __attribute__((cleanup(mdn_precise_close_scope), unused))                                      \
    const midden_scope scope_##variable =                                                          \
        mdn_precise_hold(heap, &handle_##variable, (void *)&(variable))

/* A program built on the first header never names its thread, and has one stack for all. That must
   not be split behind its back. */
static inline void mdn_precise_claim_handles(midden_precise_heap *heap)
{
    if (heap->thread)
        midden_precise_claim_handles(heap);
}

static inline midden_scope mdn_precise_hold(midden_precise_heap *heap, midden_handle *handle,
                                            void *variable)
{
    mdn_precise_claim_handles(heap);
    *handle = (midden_handle){variable, heap->last_handle};
    heap->last_handle = (uintptr_t)handle;
    return (midden_scope){heap, handle->outer};
}

static inline void mdn_precise_close_scope(const midden_scope *scope)
{
    mdn_precise_claim_handles(scope->heap);
    scope->heap->last_handle = scope->last_handle;
}

/* hash.c */

/* The hash of an object that is flagged as hashed. */
uint64_t mdn_hash_recall(const struct mdn_precise *heap, uintptr_t object);

/* After tracing: forgets the objects that moved or died. */
void mdn_hash_prune(struct mdn_precise *heap);

/* weak.c */

static inline bool mdn_is_ephemeron(uint64_t header)
{
    return (uint32_t)header >> MDN_OBJECT_TYPE_SHIFT == MDN_TYPE_EPHEMERON;
}

/* What scanning an ephemeron does. It may be done twice. */
void mdn_weak_discover(struct mdn_precise *heap, uintptr_t ephemeron);

/* What scanning does about an object's weak fields: lists it, or else gives them to the visitor. */
void mdn_weak_discover_fields(struct mdn_precise *heap, uintptr_t object, midden_visitor *visit,
                              void *context);

void mdn_weak_wake(struct mdn_precise *heap, uintptr_t key);

/* A collection reports each object that it reaches, by its old address, unless it has a hint. */
static inline void mdn_weak_note_reached(struct mdn_precise *heap, uintptr_t object)
{
    if (mdn_unlikely(heap->weak.awaited.count))
        mdn_weak_wake(heap, object);
}

/* Drains until no more keys are reached, then clears the other ephemerons and dead weak fields. */
void mdn_weak_resolve(struct mdn_precise *heap, const struct mdn_tracing *tracing);

/* In a step: shades the value of an ephemeron, if its key has been marked, and says so. */
bool mdn_weak_try_in_step(struct mdn_precise *heap, uintptr_t ephemeron);

/* Visits the fields of an object that is not a leaf, as a collection must. */
MDN_FAST void mdn_precise_scan(struct mdn_precise *heap, uintptr_t object, midden_visitor *visit,
                               void *context)
{
    uint64_t header = *mdn_header(object);
    if (mdn_unlikely(mdn_is_ephemeron(header))) {
        mdn_weak_discover(heap, object);
        return;
    }
    mdn_each_field(object, header, visit, context);
    if (mdn_unlikely(header & MDN_OBJECT_HAS_WEAK_FIELDS))
        mdn_weak_discover_fields(heap, object, visit, context);
}

/* Visits every field that may point to an object, be it strong, weak or an ephemeron's. */
void mdn_precise_each_pointer(uintptr_t object, midden_visitor *visit, void *context);

/* finalize.c */

/* Makes sure that the next mdn_finalize_add_destructor will not fail. */
bool mdn_finalize_reserve(struct mdn_precise *heap);
void mdn_finalize_add_destructor(struct mdn_precise *heap, uintptr_t object);

/* Before objects move or are judged: drops the cancelled finalizers that this pass would meet. */
void mdn_finalize_drop_cancelled(struct mdn_precise *heap);

void mdn_finalize_visit_due(struct mdn_precise *heap, midden_visitor *visit);
void mdn_finalize_visit_all(struct mdn_precise *heap, midden_visitor *visit);

/* In a step: goes on setting aside those whose objects are marked. True at the end. */
bool mdn_finalize_review(struct mdn_precise *heap, size_t *cursor, size_t most);

/* Makes due the finalizers of objects that were not reached, visits those objects, and counts
   them. */
size_t mdn_finalize_sort(struct mdn_precise *heap, const struct mdn_tracing *tracing);

/* Whether those that become due in a pause will be run just after it. */
bool mdn_finalize_is_prompt(const struct mdn_precise *heap);

void mdn_finalize_all(struct mdn_precise *heap);

const char *mdn_finalize_verify(const struct mdn_precise *heap);

/* walk.c */

/* Just after a full collection. */
void mdn_precise_each_object(struct mdn_precise *heap, mdn_object_visitor *visit, void *data);

/* stats.c: for MIDDEN_STATS. */

void mdn_stats_add_heap(struct mdn_precise *heap);
void mdn_stats_remove_heap(struct mdn_precise *heap);

/* verify.c. Each gives the first broken rule, or NULL, and reads the whole old space. */

/* After a full collection. */
const char *mdn_precise_verify(struct mdn_precise *heap);

/* Just before a sweep. */
const char *mdn_precise_verify_marks(struct mdn_precise *heap);

/* debug.c. These abort at a mistake of the program's. */

/* What the barriers do. */
void mdn_debug_store(struct mdn_precise *heap, void *object, void *field, uintptr_t word,
                     bool has_any_tag);
void mdn_debug_touch(struct mdn_precise *heap, struct mdn_slice slice);

bool mdn_debug_is_object(const struct mdn_precise *heap, uintptr_t address);
void mdn_debug_note_new(struct mdn_precise *heap, uintptr_t object);

/* As a collection begins, as it first reaches each object, and as it ends. */
void mdn_debug_begin_collection(struct mdn_precise *heap);
void mdn_debug_check_object(struct mdn_precise *heap, uintptr_t object);
void mdn_debug_end_collection(struct mdn_precise *heap);

/* stale.c */

/* From now on, a fault in protected pages gets a message. */
void mdn_stale_start(void);

/* Protects a block that everything has left, or all but its pinned objects. */
void mdn_stale_quarantine(struct mdn_precise *heap, struct mdn_span *block);
void mdn_stale_protect_around_pins(struct mdn_precise *heap, struct mdn_span *chunk);

/* Undoes all protection. */
void mdn_stale_end(struct mdn_precise *heap);

#endif
