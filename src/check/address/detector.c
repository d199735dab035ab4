#include "check/detector.h"

#include "check/address/fake_stack.h"
#include "check/address/further.h"
#include "check/address/stacks.h"
#include "check/channel.h"
#include "check/crash.h"
#include "check/sanitizer_options.h"
#include "guest/pages.h"
#include "os/sanitizers.h"

bool mdn_address_goes_on;

void mdn_detector_span(const struct mdn_span *span, bool is_new)
{
    struct mdn_range pages = {span->start, span->start + mdn_span_bytes(span)};
    mdn_shadow_start();
    if (!is_new)
        mdn_shadow_forget(pages);
    else if (span->size_class != MDN_CLASS_LARGE)
        mdn_shadow_poison(pages.start, pages.end, MDN_POISON_HEAP);
}

/* Its span is new, so its own shadow is clear, and need not become resident. */
void mdn_address_hand_over_large(struct mdn_block block)
{
    const struct mdn_span *span = mdn_page_span(mdn_page_at(block.room.start));
    mdn_shadow_poison(span->start, mdn_align_down(block.start, MDN_SHADOW_GRAIN), MDN_POISON_HEAP);
    mdn_shadow_poison_after(block.end, span->start + mdn_span_bytes(span), MDN_POISON_HEAP);
}

/* The rest of a huge block is about to be sealed, which costs no memory. */
void mdn_address_release_slow(struct mdn_block block)
{
    size_t most_bytes = block.label->guarded ? MDN_MOST_FILLED_BYTES : SIZE_MAX;
    mdn_shadow_poison(block.start, block.start + mdn_min(block.end - block.start, most_bytes),
                      MDN_POISON_HEAP);
    if (mdn_address_goes_on && !block.label->guarded)
        mdn_contents_save(&block);
}

/* A wild pointer faults as its shadow is read, and one that leads into the shadow faults as the
   shadow's own is. The pointer is still in a register. */
static void find_meant_address(struct mdn_fault *fault)
{
    enum { MOST_OFFSET_BYTES = 4096 };
    uintptr_t meant = (fault->address - MDN_SHADOW_OFFSET) << MDN_SHADOW_SHIFT;
    for (size_t i = 0; fault->has_address && i < fault->register_count; i++) {
        uintptr_t pointer = fault->registers[i];
        if (pointer - meant + MOST_OFFSET_BYTES < 2 * MOST_OFFSET_BYTES &&
            fault->address >= MDN_SHADOW_OFFSET && !mdn_shadow_covers(meant)) {
            fault->address = pointer - meant < MDN_SHADOW_GRAIN ? pointer : meant;
            fault->action = MDN_FAULT_ACCESS;
            return;
        }
    }
}

const char *__asan_default_options(void) __attribute__((weak));

static enum mdn_choice wants_fake_stack(char **environment)
{
    static const char name[] = "detect_stack_use_after_return";
    const char *defaults = __asan_default_options ? __asan_default_options() : NULL;
    return mdn_choice_in_environment(
        environment, name, mdn_choice_in(defaults ? defaults : "", name, MDN_CHOICE_UNSAID));
}

void mdn_detector_start(char **argv, char **environment)
{
    mdn_shadow_start();
    mdn_further_find();
    mdn_stacks_start((uintptr_t)argv);
    mdn_fake_stack_start(wants_fake_stack(environment));
    mdn_guest_on_new_pages = mdn_shadow_forget;
    mdn_crash_find_meant_address = find_meant_address;
    for (char **variable = environment; *variable; variable++)
        mdn_address_goes_on |= mdn_starts_with(*variable, MDN_CHECK_VARIABLE "=");
}

void mdn_detector_start_thread(struct mdn_range stack)
{
    mdn_stacks_start_thread(stack);
    mdn_fake_stack_start_thread();
}

/* libc keeps a stack for a later thread, and pthread_exit or a cancellation leaves poison there. */
void mdn_detector_end_thread(void)
{
    struct mdn_range stack = mdn_stacks_own();
    mdn_fake_stack_abandon(stack);
    mdn_fake_stack_end_thread();
    mdn_shadow_forget(stack);
}
