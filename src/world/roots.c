#include "world/roots.h"

#include "heap/map.h"
#include "os/libc_threads.h"
#include "os/tools.h"
#include "world/stop.h"
#include "world/tools.h"

static void visit_unless_excluded(struct mdn_root_visitor *visitor, struct mdn_root root)
{
    struct mdn_gaps excluded;
    excluded.first = mdn_ranges_sorted(&mdn_declared_roots.excluded, &excluded.count);
    mdn_root_visit_outside(visitor, root, excluded);
}

static void visit_globals(struct mdn_root_visitor *visitor, const struct mdn_objects *objects)
{
    const struct mdn_segment *segments = objects->segments.items;
    for (size_t i = 0; i < objects->segments.count; i++) {
        struct mdn_range range = segments[i].range;
        if (!visitor->wants_segment ||
            visitor->wants_segment(segments[i].object_name, (void *)range.start,
                                   range.end - range.start))
            visit_unless_excluded(
                visitor,
                (struct mdn_root){range, MDN_ROOT_GLOBAL, segments[i].fragile, NULL, &segments[i]});
    }
}

static void visit_declared(struct mdn_root_visitor *visitor)
{
    size_t count;
    const struct mdn_range *ranges = mdn_ranges_sorted(&mdn_declared_roots.added, &count);
    for (size_t i = 0; i < count; i++)
        visit_unless_excluded(visitor,
                              (struct mdn_root){.range = ranges[i], .kind = MDN_ROOT_ADDED});
    ranges = mdn_ranges_sorted(&mdn_declared_roots.stacks, &count);
    for (size_t i = 0; i < count; i++)
        visitor->visit(visitor, &(struct mdn_root){.range = ranges[i], .kind = MDN_ROOT_STACK});
}

struct local_visit {
    struct mdn_root_visitor *visitor;
    const struct mdn_thread *thread;
};

static void visit_local(const struct local_visit *visit, struct mdn_range range, bool fragile)
{
    visit->visitor->visit(visit->visitor, &(struct mdn_root){range, MDN_ROOT_THREAD_LOCAL, fragile,
                                                             visit->thread, NULL});
}

/* For what libc mallocs, which it may be in the middle of freeing. */
static void visit_allocated_local(struct mdn_range range, void *data)
{
    visit_local(data, range, true);
}

/* The checker and the safe malloc see through a tag in the top 16 bits. */
static bool may_point_into_heap(uintptr_t word)
{
    return mdn_page_find(word) || mdn_page_find(word << 16 >> 16);
}

/* From the first word that points into the heap to the last. */
__attribute__((no_sanitize("address", "thread"))) static struct mdn_range
trim_to_pointers(struct mdn_range range)
{
    const uintptr_t *first = (const uintptr_t *)mdn_align_up(range.start, sizeof *first);
    const uintptr_t *end = (const uintptr_t *)mdn_align_down(range.end, sizeof *end);
    while (first < end && !may_point_into_heap(first[0]))
        first++;
    while (first < end && !may_point_into_heap(end[-1]))
        end--;
    return (struct mdn_range){(uintptr_t)first, (uintptr_t)end};
}

/* These are most of an idle thread's roots. No other thread puts a pointer in them, so while it
   stays parked, only the part that had pointers is searched again. */
static void visit_registers_and_descriptor(struct mdn_root_visitor *visitor,
                                           struct mdn_thread *thread)
{
    struct mdn_known_roots *known = &thread->known;
    struct mdn_libc_block descriptor = mdn_libc_descriptor(thread->thread_pointer);
    bool is_parked = mdn_load(&thread->state) == MDN_THREAD_STOPPED && mdn_load(&thread->parks) &&
                     descriptor.exact;
    if (!is_parked || !known->is_trimmed) {
        struct mdn_range registers = thread->place.registers;
        known->registers = is_parked ? trim_to_pointers(registers) : registers;
        known->descriptor = is_parked ? trim_to_pointers(descriptor.range) : descriptor.range;
        known->is_trimmed = is_parked;
    }
    if (known->registers.start < known->registers.end)
        visitor->visit(
            visitor, &(struct mdn_root){known->registers, MDN_ROOT_REGISTERS, false, thread, NULL});
    if (known->descriptor.start < known->descriptor.end)
        visit_local(&(struct local_visit){visitor, thread}, known->descriptor, !descriptor.exact);
}

static void visit_thread_locals(struct mdn_root_visitor *visitor, struct mdn_thread *thread,
                                const struct mdn_objects *objects)
{
    struct local_visit visit = {visitor, thread};
    struct mdn_libc_block fixed = mdn_libc_static_tls(thread->thread_pointer);
    visit_local(&visit, fixed.range, !fixed.exact);
    mdn_libc_each_key_block(thread->thread_pointer, visit_allocated_local, &visit);
    /* Only the thread itself can give it more, and asking takes a system call. */
    if (thread->known.has_only_static_tls && mdn_load(&thread->state) == MDN_THREAD_STOPPED)
        return;
    thread->known.has_only_static_tls = true;
    const struct mdn_tls_module *modules = objects->tls_modules.items;
    struct mdn_window window = {0};
    /* What was loaded at start-up has static TLS. */
    bool has_static = fixed.exact && fixed.range.start < fixed.range.end;
    for (size_t i = has_static ? objects->permanent_tls_modules : 0; i < objects->tls_modules.count;
         i++) {
        uintptr_t block = mdn_libc_tls_block(thread->thread_pointer, modules[i].number, &window);
        if (block && !mdn_range_holds(fixed.range, block)) {
            thread->known.has_only_static_tls = false;
            visit_allocated_local((struct mdn_range){block, block + modules[i].bytes}, &visit);
        }
    }
}

/* A thread that has not started has its argument here, and one not yet joined its result. */
static void visit_dormant_threads(struct mdn_root_visitor *visitor, const struct mdn_array *listed)
{
    const struct mdn_libc_thread *threads = listed->items;
    for (size_t i = 0; i < listed->count; i++) {
        if (!threads[i].thread_pointer || threads[i].thread_pointer == mdn_cpu_thread_pointer())
            continue;
        struct mdn_libc_block descriptor = mdn_libc_descriptor(threads[i].thread_pointer);
        if (!threads[i].has_record || descriptor.range.start != threads[i].handover.start)
            visit_local(&(struct local_visit){visitor, NULL}, threads[i].handover, true);
        mdn_tools_visit_argument(visitor, threads[i].thread_pointer);
    }
}

static void visit_all(struct mdn_root_visitor *visitor)
{
    const struct mdn_census *census = mdn_world_census();
    visit_globals(visitor, &census->objects);
    visit_declared(visitor);
    for (struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next) {
        if (mdn_load(&thread->state) != MDN_THREAD_HELPER) {
            visit_registers_and_descriptor(visitor, thread);
            visit_thread_locals(visitor, thread, &census->objects);
            mdn_roots_visit_stacks(visitor, thread);
        }
    }
    mdn_roots_end_stacks();
    visit_dormant_threads(visitor, &census->libc_threads);
}

struct copying_visitor {
    struct mdn_root_visitor base, *inner;
};

static void visit_as_fragile(struct mdn_root_visitor *visitor, const struct mdn_root *root)
{
    struct mdn_root_visitor *inner = ((struct copying_visitor *)visitor)->inner;
    struct mdn_root fragile = *root;
    fragile.fragile = true;
    inner->visit(inner, &fragile);
}

/* A fragile root is read through a copy that the kernel makes. So memcheck sees no use of the
   undefined words in it, and still knows them as undefined afterwards. */
void mdn_roots_visit(struct mdn_root_visitor *visitor)
{
    mdn_assert_stopped();
    struct copying_visitor copying = {*visitor, visitor};
    copying.base.visit = visit_as_fragile;
    visit_all(mdn_valgrind_is_running() ? &copying.base : visitor);
}
