#include "check/block.h"

#include "check/channel.h"
#include "os/guard.h"

size_t mdn_guard_bytes;
bool mdn_guards_come_first;
size_t mdn_zone_reach_bytes = MDN_ZONE_FIRST_REACH_BYTES;

bool mdn_filling_matches(enum mdn_filling filling, uintptr_t address, uint32_t *stack)
{
    uint64_t spread = address >> 16;
    *stack = (uint32_t)((spread & 0x7f) | (spread >> 1 & 0x3f80) | (spread >> 2 & 0x1fc000));
    return mdn_filling_word(filling, *stack) >> 16 == spread;
}

struct mdn_record mdn_block_record(const struct mdn_block *block, enum mdn_record_type type,
                                   uintptr_t address)
{
    return (struct mdn_record){
        .type = (uint8_t)type,
        .family = (uint8_t)mdn_block_family(block),
        .has_address = true,
        .has_block = true,
        .block_is_freed = mdn_block_is_freed(block),
        .stacks[MDN_ALLOCATION_STACK] = block->label->allocation_stack,
        .stacks[MDN_FREE_STACK] = block->label->free_stack,
        .address = address,
        .block_start = block->start,
        .bytes = block->end - block->start,
    };
}

struct mdn_range mdn_changed_bytes(uintptr_t start, uintptr_t end, uint64_t word)
{
    const uint8_t *painted = (const uint8_t *)&word;
    while (start < end && *(const uint8_t *)start == painted[start % sizeof word])
        start++;
    while (start < end && *(const uint8_t *)(end - 1) == painted[(end - 1) % sizeof word])
        end--;
    return (struct mdn_range){start, end};
}

static void report_damage(const struct mdn_block *block, struct mdn_range changed,
                          uint32_t free_stack)
{
    if (block->label->excused)
        return;
    block->label->excused = true;
    struct mdn_record record = mdn_block_record(block, MDN_RECORD_DAMAGE, changed.start);
    record.action = MDN_FAULT_WRITE;
    record.access_bytes = changed.end - changed.start;
    record.stacks[MDN_FREE_STACK] = free_stack;
    mdn_channel_report(&record);
}

static struct mdn_range changed_after(const struct mdn_block *block)
{
    return mdn_changed_bytes(block->end, mdn_block_watched(block).end, MDN_ZONE_WORD);
}

bool mdn_block_is_overrun(const struct mdn_block *block)
{
    struct mdn_range watched = mdn_block_watched(block);
    struct mdn_range before = mdn_changed_bytes(watched.start, block->start, MDN_ZONE_WORD);
    struct mdn_range after = changed_after(block);
    return (before.start < before.end || watched.start == block->start) &&
           (after.start < after.end || watched.end == block->end) &&
           watched.end - watched.start > block->end - block->start;
}

/* An overflow runs on into the cells that follow. It is reported once, for the block where it
   began. True if that is what changed the first bytes of this cell. */
static bool blame_earlier_block(const struct mdn_block *block)
{
    struct mdn_block culprit = *block, before;
    while (!culprit.label->guarded &&
           *(const uint8_t *)culprit.room.start != (uint8_t)MDN_ZONE_WORD &&
           mdn_block_find(culprit.room.start - 1, &before) && !before.label->guarded) {
        if (before.label->excused)
            return true;
        if (mdn_block_is_freed(&before) || changed_after(&before).start != before.end)
            break;
        culprit = before;
    }
    if (culprit.start != block->start)
        report_damage(&culprit, changed_after(&culprit), 0);
    return culprit.start != block->start;
}

void mdn_block_report_zones(const struct mdn_block *block, uint32_t free_stack)
{
    struct mdn_range after = changed_after(block);
    struct mdn_range before =
        mdn_changed_bytes(mdn_block_watched(block).start, block->start, MDN_ZONE_WORD);
    if (before.start == block->room.start && blame_earlier_block(block))
        block->label->excused = true;
    report_damage(block, after.start < after.end ? after : before, free_stack);
}

void mdn_block_check_freed(const struct mdn_block *block)
{
    struct mdn_range granules = mdn_block_granules(block);
    uint64_t word = mdn_filling_word(MDN_FILLING_FREED, block->label->free_stack);
    granules.end = mdn_min(granules.end, granules.start + MDN_MOST_FILLED_BYTES);
    mdn_granule changed = mdn_differences(granules.start, granules.end, word);
    if (mdn_unlikely(changed[0] | changed[1]) && !blame_earlier_block(block))
        report_damage(block, mdn_changed_bytes(granules.start, granules.end, word),
                      block->label->free_stack);
}

bool mdn_block_seal(const struct mdn_block *block)
{
    if (!mdn_os_guard(block->room))
        return false;
    mdn_cell_set_flags(block->state, MDN_BLOCK_SEALED, true);
    return true;
}

void mdn_block_unseal(const struct mdn_block *block)
{
    mdn_os_unguard(block->room);
    mdn_cell_set_flags(block->state, MDN_BLOCK_SEALED, false);
}
