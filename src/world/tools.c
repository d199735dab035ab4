#include "world/tools.h"

#include "heap/map.h"
#include "os/libc_threads.h"
#include "os/memory.h"
#include "os/print.h"
#include "os/tools.h"
#include "world/declared.h"

/* ASan's record of a thread is a mapping of its own, with the argument this near its start. */
enum { ASAN_ARGUMENT_BYTES = 64 };

void mdn_tools_note_place(struct mdn_thread *self)
{
    uintptr_t now = mdn_asan_fake_stack();
    self->changed_fake_stack |= now && self->fake_stack && now != self->fake_stack;
    self->fake_stack = now ? now : self->fake_stack;
}

/* A fiber may have a fake stack of its own, which ASan tells of only while the fiber runs. */
static bool may_have_hidden_fake_stacks(void)
{
    size_t declared_stacks;
    mdn_ranges_sorted(&mdn_declared_roots.stacks, &declared_stacks);
    for (const struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next)
        if (thread->fake_stack &&
            (declared_stacks || mdn_load(&thread->fiber_top) || thread->changed_fake_stack))
            return true;
    return false;
}

bool mdn_tools_prepare_search(void)
{
    mdn_assert_world_locked();
    static bool warned;
    /* A struct that is copied to the heap brings its undefined padding along. */
    mdn_valgrind_define((struct mdn_range){mdn_map.base, mdn_map.base + mdn_map.bytes});
    if (!mdn_asan_is_running() || !may_have_hidden_fake_stacks())
        return true;
    if (!warned)
        mdn_print("ASan hides the variables of fibers, so nothing is collected; "
                  "run with ASAN_OPTIONS=detect_stack_use_after_return=0");
    warned = true;
    return false;
}

struct visit {
    struct mdn_root_visitor *visitor;
    const struct mdn_thread *thread;
};

static void visit_frame(struct mdn_range frame, void *data)
{
    const struct visit *visit = data;
    visit->visitor->visit(visit->visitor,
                          &(struct mdn_root){frame, MDN_ROOT_STACK, false, visit->thread, NULL});
}

void mdn_tools_visit_fake_stack(struct mdn_root_visitor *visitor, const struct mdn_thread *thread)
{
    mdn_asan_each_fake_frame(thread->fake_stack, visit_frame, &(struct visit){visitor, thread});
}

static void visit_if_mapping(struct mdn_range block, void *data)
{
    struct mdn_root_visitor *visitor = data;
    if (block.start % mdn_os_page_bytes() == 0)
        visitor->visit(visitor, &(struct mdn_root){block, MDN_ROOT_THREAD_LOCAL, true, NULL, NULL});
}

/* libc has ASan's record as the thread's argument. */
void mdn_tools_visit_argument(struct mdn_root_visitor *visitor, uintptr_t thread_pointer)
{
    if (mdn_asan_is_running())
        mdn_libc_guess_blocks(thread_pointer, ASAN_ARGUMENT_BYTES, visit_if_mapping, visitor);
}
