/* The detector of libmidden-address.so: the runtime of -fsanitize=address, as GCC and Clang compile
   it. plain_detector.h says when each of these is called.

     shadow       which bytes may be touched
     entries      what compiled code calls on a bad access, and report, which explains it
     locals       finding the variable beside an address; globals does the same for those
     fake_stack   frames that outlast their functions, so that a use after return is seen
     stacks       which stack a thread is on; jumps cleans up behind longjmp, throw and fibers
     annotations  the program's own poisoning
     strings      libc's functions that the compilers leave to the runtime; formats likewise

   Blocks keep their zones and fillings too, which catch code that was compiled plainly. */
#ifndef MDN_CHECK_ADDRESS_DETECTOR_H
#define MDN_CHECK_ADDRESS_DETECTOR_H

#include "check/address/report.h"
#include "check/address/shadow.h"
#include "check/block.h"
#include "check/contents.h"

enum { MDN_DETECTOR_IS_COMPILED = 1, MDN_DETECTOR_SEES_BOUNDS = 1 };

/* Whether the program may go on after a finding. */
extern MDN_HIDDEN bool mdn_address_goes_on;

MDN_FAST bool mdn_address_is_large(const struct mdn_block *block)
{
    return block->room.end - block->room.start >= MDN_PAGE_BYTES &&
           mdn_page_at(block->room.start)->size_class == MDN_CLASS_LARGE;
}

void mdn_address_hand_over_large(struct mdn_block block);

MDN_FAST void mdn_detector_hand_over(const struct mdn_block *block, uint32_t stack, bool zeroed)
{
    (void)stack, (void)zeroed;
    if (mdn_unlikely(mdn_address_is_large(block)))
        mdn_address_hand_over_large(*block);
    else
        mdn_shadow_open(block->start, block->end);
}

MDN_FAST void mdn_detector_grow(const struct mdn_block *block, uintptr_t old_end, uint32_t stack)
{
    (void)stack;
    mdn_shadow_open(old_end, block->end);
}

void mdn_address_release_slow(struct mdn_block block);

MDN_FAST void mdn_detector_release(const struct mdn_block *block, uint32_t stack)
{
    (void)stack;
    if (mdn_unlikely(mdn_address_goes_on || block->end - block->start > MDN_MOST_FILLED_BYTES))
        mdn_address_release_slow(*block);
    else
        mdn_shadow_poison(block->start, block->end, MDN_POISON_HEAP);
}

void mdn_detector_span(const struct mdn_span *span, bool is_new);

MDN_FAST void mdn_detector_copy(void *to, const void *from, size_t bytes)
{
    (void)to, (void)from, (void)bytes;
}

#define MDN_DETECTOR_HAS_ROOM
MDN_FAST size_t mdn_detector_room(const void *pointer, size_t most)
{
    return mdn_shadow_room((uintptr_t)pointer, most);
}

MDN_FAST void mdn_detector_call(const void *pointer, size_t bytes, enum mdn_fault_action action)
{
    if (mdn_unlikely(mdn_shadow_room((uintptr_t)pointer, bytes) != bytes)) {
        struct mdn_origin origin = mdn_origin_here();
        mdn_address_report(
            &(struct mdn_bad_access){
                .address = (uintptr_t)pointer, .bytes = bytes, .action = action, .is_call = true},
            &origin);
    }
}

MDN_FAST void mdn_detector_send(const void *pointer, size_t bytes)
{
    (void)pointer, (void)bytes;
}

MDN_FAST void mdn_detector_fill(const void *pointer, size_t bytes)
{
    (void)pointer, (void)bytes;
}

#endif
