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
#include "os/residency.h"
#include "world/roots.h"
#include "world/tools.h"

/* How far up to search a stack that nobody has described, and how far down a thread's own. */
#define MOST_UNKNOWN_STACK_BYTES (64 * MDN_MIB)
#define MOST_OWN_STACK_BYTES (16 * MDN_GIB)

/* libc puts a thread's static TLS at the top of its stack, and that is a root of its own. */
static void visit(struct mdn_root_visitor *visitor, const struct mdn_thread *thread,
                  struct mdn_range range, bool fragile)
{
    struct mdn_libc_block locals = mdn_libc_static_tls(thread->thread_pointer);
    if (locals.exact && range.end == locals.range.end)
        range.end = locals.range.start;
    if (range.start < range.end)
        visitor->visit(visitor, &(struct mdn_root){range, MDN_ROOT_STACK, fragile, thread, NULL});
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
    visit(visitor, thread, (struct mdn_range){stack_pointer, end}, guessed);
    return (struct mdn_range){stack_pointer, guessed ? end : stack_pointer};
}

/* What the kernel says of the process's memory, asked once in a visit of the roots if at all. */
static struct {
    enum { UNASKED, KNOWN, UNKNOWN } status; /* of the mappings */
    bool has_pages, has_faults;
    uint64_t page_faults;
    struct mdn_array mappings;
    struct mdn_page_survey pages;
} survey;

struct stack_visit {
    struct mdn_root_visitor *visitor;
    const struct mdn_thread *thread;
    uintptr_t lowest; /* of the written pages so far */
};

static void visit_written(struct mdn_range pages, void *data)
{
    struct stack_visit *stack = data;
    stack->lowest = mdn_min(stack->lowest, pages.start);
    bool fragile = mdn_os_readable_up(pages.start, pages.end) != pages.end;
    visit(stack->visitor, stack->thread, pages, fragile);
}

/* Gives the lowest of them. */
static uintptr_t visit_written_pages(struct mdn_root_visitor *visitor,
                                     const struct mdn_thread *thread, struct mdn_range range)
{
    struct stack_visit stack = {visitor, thread, range.end};
    if (!survey.has_pages)
        mdn_os_page_survey_begin(&survey.pages);
    survey.has_pages = true;
    survey.pages.visit = visit_written;
    survey.pages.data = &stack;
    mdn_os_each_written_run(&survey.pages, range);
    survey.pages.data = NULL;
    return stack.lowest;
}

static bool is_within_two_pages(uintptr_t start, uintptr_t end)
{
    size_t page_bytes = mdn_os_page_bytes();
    return mdn_align_down(end - 1, page_bytes) - mdn_align_down(start, page_bytes) <= page_bytes;
}

/* Other threads may write to a parked one's stack. But a first write to a page is a fault, so a
   shallow stack's written pages need not be asked for again until the process has had one. */
static void visit_known_own_stack(struct mdn_root_visitor *visitor, const struct mdn_thread *thread,
                                  uintptr_t top, struct mdn_known_stacks *known)
{
    enum { SHALLOW_BYTES = 64 * 1024 };
    if (!survey.has_faults)
        survey.page_faults = mdn_os_page_faults();
    survey.has_faults = true;
    struct mdn_range written = {known->written_start, top};
    if (!survey.page_faults || survey.page_faults != known->page_faults ||
        top - written.start > SHALLOW_BYTES) {
        known->page_faults = survey.page_faults;
        known->written_start =
            visit_written_pages(visitor, thread, (struct mdn_range){known->own_start, top});
    } else if (is_within_two_pages(written.start, top)) {
        visit(visitor, thread, written, false);
    } else {
        visit_written(written, &(struct stack_visit){visitor, thread, top});
    }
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
    visit(visitor, thread, (struct mdn_range){readable, most.end}, false);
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
    survey.has_pages = survey.has_faults = false;
    survey.status = UNASKED;
}

/* The red zone may reach into a guard page, or below what the kernel has mapped so far. */
enum { RED_ZONE_BYTES = 128 };

/* If so, the page of its stack pointer can be read. */
static bool has_signal_frame_at(const struct mdn_thread *thread, uintptr_t stack_pointer)
{
    return mdn_load(&thread->state) == MDN_THREAD_STOPPED &&
           thread->place.registers.end == stack_pointer;
}

/* Empty if the thread is not on its own stack. */
static struct mdn_range own_stack_in_use(const struct mdn_thread *thread, uintptr_t stack_pointer,
                                         struct mdn_range most)
{
    if (!mdn_range_holds(most, stack_pointer))
        return (struct mdn_range){0, 0};
    uintptr_t readable = stack_pointer, in_use = stack_pointer + RED_ZONE_BYTES;
    /* The top page of a stack can be read too. */
    if (!(is_within_two_pages(stack_pointer, most.end) &&
          has_signal_frame_at(thread, stack_pointer)) &&
        (!may_be_own(in_use, most.end) ||
         (readable = mdn_os_readable_down(stack_pointer, most.end)) > in_use))
        return (struct mdn_range){0, 0};
    return (struct mdn_range){readable, most.end};
}

static void visit_guess(struct mdn_root_visitor *visitor, const struct mdn_thread *thread,
                        struct mdn_range guess)
{
    uintptr_t sure_end = has_signal_frame_at(thread, guess.start)
                             ? mdn_min(mdn_align_up(guess.start, mdn_os_page_bytes()), guess.end)
                             : guess.start;
    visit(visitor, thread, (struct mdn_range){guess.start, sure_end}, false);
    visit(visitor, thread, (struct mdn_range){sure_end, guess.end}, true);
}

/* Gives what it has learnt. */
static struct mdn_known_stacks visit_from(struct mdn_root_visitor *visitor,
                                          const struct mdn_thread *thread, uintptr_t stack_pointer,
                                          struct mdn_known_stacks known)
{
    uintptr_t top = mdn_thread_stack_top(thread), end = declared_end(thread, stack_pointer);
    struct mdn_range most = {top - mdn_min(top, MOST_OWN_STACK_BYTES), top};
    if (!end && !known.in_use.end && !known.own_start)
        known.in_use = own_stack_in_use(thread, stack_pointer, most);
    if (!end && known.in_use.end) {
        visit(visitor, thread, known.in_use, false);
        return known;
    }
    if (known.own_start)
        visit_known_own_stack(visitor, thread, top, &known);
    else
        known.own_start = visit_whole_own_stack(visitor, thread, most);
    if (!end && known.guessed.start < known.guessed.end)
        visit_guess(visitor, thread, known.guessed);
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
    mdn_tools_visit_fake_stack(visitor, thread);
    if (visitor->correct_stack_pointer)
        visitor->correct_stack_pointer(&corrected, mdn_libc_pthread(thread->thread_pointer));
    bool is_stopped = mdn_load(&thread->state) == MDN_THREAD_STOPPED;
    thread->known.stacks = visit_from(visitor, thread, thread->place.stack_pointer,
                                      is_stopped ? thread->known.stacks : nothing);
    /* A correction can only add to what is searched. */
    if ((uintptr_t)corrected != thread->place.stack_pointer)
        visit_from(visitor, thread, (uintptr_t)corrected, nothing);
}
