/* Which memory is a thread's stack.

   Usually it runs from the stack pointer to the top of the stack that the thread was born with.
   But the thread may be on a fiber or a signal stack. Then nothing says how deep its own stack
   was when it left, so all of that is searched, and the other from the stack pointer up. Bounds
   that anyone gives us are probed first, since a thread can be stopped half-way through a switch.
   That takes a dozen system calls, so what they show is kept for as long as a thread is parked. */
#include "heap/map.h"
#include "os/libc_threads.h"
#include "os/mappings.h"
#include "os/probe.h"
#include "world/roots.h"
#include "world/tools.h"

/* How far up to search a stack that nobody has described, and how far down a thread's own. */
#define MOST_UNKNOWN_STACK_BYTES (64 * MDN_MIB)
#define MOST_OWN_STACK_BYTES (16 * MDN_GIB)

static void visit(struct mdn_root_visitor *visitor, const struct mdn_thread *thread,
                  enum mdn_root_kind kind, struct mdn_range range, bool fragile)
{
    if (range.start < range.end)
        visitor->visit(visitor, &(struct mdn_root){range, kind, fragile, thread, NULL});
}

/* The end of a stack around this address that the program has told us or the kernel of, or 0. */
static uintptr_t declared_end(const struct mdn_thread *thread, uintptr_t address)
{
    if (mdn_range_holds(thread->place.signal_stack, address))
        return thread->place.signal_stack.end;
    uintptr_t end = mdn_ranges_around(&mdn_declared_roots.stacks, address).end;
    return end ? end : mdn_ranges_around(&mdn_declared_roots.added, address).end;
}

/* Gives the range if it was a guess, which is read as fragile and so cannot go stale. */
static struct mdn_range visit_other_stack(struct mdn_root_visitor *visitor,
                                          const struct mdn_thread *thread, uintptr_t stack_pointer,
                                          uintptr_t end)
{
    struct mdn_cell cell;
    uintptr_t hint = mdn_load(&thread->fiber_top);
    if (!end && mdn_cell_find(stack_pointer, &cell))
        end = cell.start + cell.span->cell_bytes;
    if (!end && hint - stack_pointer <= MOST_OWN_STACK_BYTES)
        end = hint;
    bool guessed = !end;
    end =
        mdn_os_readable_up(stack_pointer, guessed ? stack_pointer + MOST_UNKNOWN_STACK_BYTES : end);
    visit(visitor, thread, MDN_ROOT_STACK, (struct mdn_range){stack_pointer, end}, guessed);
    return (struct mdn_range){stack_pointer, guessed ? end : stack_pointer};
}

/* What the kernel says of the process's memory, asked once in a visit of the roots if at all. */
static struct {
    enum { UNASKED, KNOWN, UNKNOWN } status; /* of the mappings */
    bool has_pages;
    struct mdn_array mappings;
    struct mdn_page_survey pages;
} survey;

struct stack_visit {
    struct mdn_root_visitor *visitor;
    const struct mdn_thread *thread;
};

static void visit_written(struct mdn_range pages, void *data)
{
    const struct stack_visit *stack = data;
    bool fragile = mdn_os_readable_up(pages.start, pages.end) != pages.end;
    visit(stack->visitor, stack->thread, MDN_ROOT_STACK, pages, fragile);
}

static void visit_written_pages(struct mdn_root_visitor *visitor, const struct mdn_thread *thread,
                                struct mdn_range range)
{
    if (!survey.has_pages)
        mdn_os_page_survey_begin(&survey.pages);
    survey.has_pages = true;
    survey.pages.visit = visit_written;
    survey.pages.data = &(struct stack_visit){visitor, thread};
    mdn_os_each_written_run(&survey.pages, range);
    survey.pages.data = NULL;
}

/* The start of the private, anonymous and adjoining mappings that reach up to an address; or 0. */
static uintptr_t start_of_mappings_below(uintptr_t end)
{
    if (survey.status == UNASKED)
        survey.status = mdn_os_list_mappings(&survey.mappings) ? KNOWN : UNKNOWN;
    const struct mdn_mapping *mappings = survey.mappings.items;
    size_t count =
        survey.status == KNOWN ? mdn_array_search(&survey.mappings, sizeof *mappings, end) : 0;
    uintptr_t start = end;
    for (; count && mappings[count - 1].readable && mappings[count - 1].range.end >= start;
         count--) {
        if (mappings[count - 1].shared || mappings[count - 1].has_file)
            return 0;
        start = mappings[count - 1].range.start;
    }
    return start == end ? 0 : start;
}

/* A thread's stack is megabytes long and mostly untouched, so only its written pages are read.
   Gives where it begins, or 0 if the kernel was not asked. */
static uintptr_t visit_whole_own_stack(struct mdn_root_visitor *visitor,
                                       const struct mdn_thread *thread, struct mdn_range most)
{
    size_t short_bytes = survey.status == KNOWN ? 8 * MDN_KIB
                         : thread->is_main      ? MDN_MIB
                                                : 64 * MDN_KIB;
    uintptr_t near = most.end - mdn_min(short_bytes, most.end - most.start);
    uintptr_t readable = mdn_os_readable_down(near, most.end);
    uintptr_t start = readable == near ? start_of_mappings_below(near) : 0;
    if (readable == near && !start)
        readable = mdn_os_readable_down(most.start, most.end);
    visit(visitor, thread, MDN_ROOT_STACK, (struct mdn_range){readable, most.end}, false);
    if (!start)
        return 0;
    start = mdn_max(start, most.start);
    visit_written_pages(visitor, thread, (struct mdn_range){start, near});
    return start;
}

/* Spares the probe from going all the way down a stack that an address lies beyond. */
static bool may_be_own(uintptr_t address, uintptr_t top)
{
    uintptr_t near = top - mdn_min(top, survey.status == KNOWN ? 16 * MDN_KIB : MDN_MIB / 2);
    return address >= near ||
           (mdn_os_readable_down(near, top) == near && start_of_mappings_below(near) <= address);
}

void mdn_roots_end_stacks(void)
{
    if (survey.has_pages)
        mdn_os_page_survey_end(&survey.pages);
    survey.has_pages = false;
    survey.status = UNASKED;
}

/* The red zone may reach into a guard page, or below what the kernel has mapped so far. */
enum { RED_ZONE_BYTES = 128 };

/* The top page of a stack can be read, and so can one that a signal's frame went into. */
static bool needs_no_probe(const struct mdn_thread *thread, uintptr_t stack_pointer, uintptr_t top)
{
    size_t page_bytes = mdn_os_page_bytes();
    uintptr_t page = mdn_align_down(stack_pointer, page_bytes);
    return mdn_align_down(top - 1, page_bytes) - page <= page_bytes &&
           mdn_load(&thread->state) == MDN_THREAD_STOPPED &&
           thread->place.registers.end == stack_pointer;
}

static bool visit_if_own_stack(struct mdn_root_visitor *visitor, const struct mdn_thread *thread,
                               uintptr_t stack_pointer, struct mdn_range most)
{
    if (!mdn_range_holds(most, stack_pointer))
        return false;
    uintptr_t readable = stack_pointer, in_use = stack_pointer + RED_ZONE_BYTES;
    if (!needs_no_probe(thread, stack_pointer, most.end) &&
        (!may_be_own(in_use, most.end) ||
         (readable = mdn_os_readable_down(stack_pointer, most.end)) > in_use))
        return false;
    visit(visitor, thread, MDN_ROOT_STACK, (struct mdn_range){readable, most.end}, false);
    return true;
}

/* Gives what it has learnt, if the thread is away from its own stack. */
static struct mdn_known_stacks visit_from(struct mdn_root_visitor *visitor,
                                          const struct mdn_thread *thread, uintptr_t stack_pointer,
                                          struct mdn_known_stacks known)
{
    uintptr_t top = mdn_thread_stack_top(thread), end = declared_end(thread, stack_pointer);
    struct mdn_range most = {top - mdn_min(top, MOST_OWN_STACK_BYTES), top};
    /* Which pages are written is always asked, since other threads may write to this stack. */
    if (known.own_start)
        visit_written_pages(visitor, thread, (struct mdn_range){known.own_start, top});
    else if (end || !visit_if_own_stack(visitor, thread, stack_pointer, most))
        known.own_start = visit_whole_own_stack(visitor, thread, most);
    else
        return known;
    if (!end && known.guessed.start < known.guessed.end)
        visit(visitor, thread, MDN_ROOT_STACK, known.guessed, true);
    else
        known.guessed = visit_other_stack(
            visitor, thread, mdn_os_readable_down(stack_pointer, stack_pointer + RED_ZONE_BYTES),
            end);
    return known;
}

void mdn_roots_visit_stacks(struct mdn_root_visitor *visitor, struct mdn_thread *thread)
{
    mdn_assert_world_locked();
    const struct mdn_known_stacks nothing = {0};
    void *corrected = (void *)thread->place.stack_pointer;
    visit(visitor, thread, MDN_ROOT_REGISTERS, thread->place.registers, false);
    mdn_tools_visit_fake_stack(visitor, thread);
    if (visitor->correct_stack_pointer)
        visitor->correct_stack_pointer(&corrected, mdn_libc_pthread(thread->thread_pointer));
    bool is_stopped = mdn_load(&thread->state) == MDN_THREAD_STOPPED;
    thread->stacks = visit_from(visitor, thread, thread->place.stack_pointer,
                                is_stopped ? thread->stacks : nothing);
    /* A correction can only add to what is searched. */
    if ((uintptr_t)corrected != thread->place.stack_pointer)
        visit_from(visitor, thread, (uintptr_t)corrected, nothing);
}
