#include "check/alignment.h"

#include "check/channel.h"
#include "check/wrapped.h"
#include "os/step.h"

enum { VECTOR_BYTES = 16 };

static void *needs_alignment; /* a bool for each stack */

static MDN_THREAD_LOCAL struct repair {
    _Alignas(VECTOR_BYTES) char copy[VECTOR_BYTES];
    char original[VECTOR_BYTES];
    struct mdn_vector_operand operand;
    size_t bytes; /* of the operand that lie in the block; 0 between repairs */
} repair;

size_t mdn_alignment_of_guarded(uint32_t stack)
{
    const bool *needs = mdn_load_acquire(&needs_alignment);
    return needs && mdn_load(&needs[stack]) ? VECTOR_BYTES : mdn_check_options.alignment;
}

bool mdn_alignment_repair(ucontext_t *context)
{
    struct mdn_vector_operand operand;
    struct mdn_block block;
    if (!mdn_os_find_vector_operand(context, &operand) || operand.address % VECTOR_BYTES == 0 ||
        !mdn_block_find(operand.address, &block) || mdn_block_is_freed(&block) ||
        !mdn_range_holds((struct mdn_range){block.start, block.end}, operand.address) ||
        (operand.address - block.start) % VECTOR_BYTES || !mdn_os_step_begin(context))
        return false;
    bool *needs = mdn_os_map_once(&needs_alignment, sizeof *needs << MDN_LABEL_STACK_BITS);
    if (needs)
        mdn_store(&needs[block.label->allocation_stack], true);
    repair.operand = operand;
    repair.bytes = mdn_min(VECTOR_BYTES, block.end - operand.address);
    MDN_REAL(memcpy)(repair.copy, (void *)operand.address, repair.bytes);
    MDN_REAL(memcpy)(repair.original, repair.copy, repair.bytes);
    mdn_os_move_operand(context, operand.base, (uintptr_t)repair.copy - operand.address);
    return true;
}

void mdn_alignment_end_repair(ucontext_t *context)
{
    if (!repair.bytes)
        return;
    mdn_os_move_operand(context, repair.operand.base,
                        repair.operand.address - (uintptr_t)repair.copy);
    /* After a load, another thread may have written to the block. */
    if (MDN_REAL(memcmp)(repair.copy, repair.original, repair.bytes) != 0)
        MDN_REAL(memcpy)((void *)repair.operand.address, repair.copy, repair.bytes);
    repair = (struct repair){0};
}

bool mdn_alignment_is_suspect(const struct mdn_fault *fault)
{
    struct mdn_block block;
    for (size_t i = 0; i < fault->register_count; i++)
        if (mdn_block_find(fault->registers[i], &block) && block.start % VECTOR_BYTES)
            return true;
    return false;
}
