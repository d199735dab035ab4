/* Which memory is a thread's stack.

   Usually it runs from the stack pointer to the top of the stack that the thread was born with.
   But the thread may be on a fiber or a signal stack. Then nothing says how deep its own stack
   was when it left, so all of that is searched, and the other from the stack pointer up. Bounds
   that anyone gives us are probed first, since a thread can be stopped half-way through a switch.
 */
#include "heap/map.h"
#include "os/libc_threads.h"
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

static void visit_other_stack(struct mdn_root_visitor *visitor, const struct mdn_thread *thread,
                              uintptr_t stack_pointer, uintptr_t end)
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
}

static void visit_from(struct mdn_root_visitor *visitor, const struct mdn_thread *thread,
                       uintptr_t stack_pointer)
{
    uintptr_t top = mdn_thread_stack_top(thread), end = declared_end(thread, stack_pointer);
    /* The red zone may reach into a guard page, or below what the kernel has mapped so far. */
    uintptr_t in_use = stack_pointer + 128;
    uintptr_t lowest = top - mdn_min(top, MOST_OWN_STACK_BYTES);
    if (!end && stack_pointer >= lowest && stack_pointer < top) {
        uintptr_t readable = mdn_os_readable_down(stack_pointer, top);
        if (readable <= in_use) {
            visit(visitor, thread, MDN_ROOT_STACK, (struct mdn_range){readable, top}, false);
            return;
        }
    }
    visit(visitor, thread, MDN_ROOT_STACK,
          (struct mdn_range){mdn_os_readable_down(lowest, top), top}, false);
    visit_other_stack(visitor, thread, mdn_os_readable_down(stack_pointer, in_use), end);
}

void mdn_roots_visit_stacks(struct mdn_root_visitor *visitor, const struct mdn_thread *thread)
{
    mdn_assert_world_locked();
    void *corrected = (void *)thread->place.stack_pointer;
    visit(visitor, thread, MDN_ROOT_REGISTERS, thread->place.registers, false);
    mdn_tools_visit_fake_stack(visitor, thread);
    if (visitor->correct_stack_pointer)
        visitor->correct_stack_pointer(&corrected, mdn_libc_pthread(thread->thread_pointer));
    /* A correction can only add to what is searched. */
    visit_from(visitor, thread, thread->place.stack_pointer);
    if ((uintptr_t)corrected != thread->place.stack_pointer)
        visit_from(visitor, thread, (uintptr_t)corrected);
}
