#include "check/guards.h"

#include "check/arena.h"
#include "check/contents.h"
#include "os/guard.h"

/* Each closing may split a mapping in three, and a process may have only 65,530. */
enum { MOST_CLOSINGS = 8192 };

/* Addresses, inverted so that they hide no leak. One copy can straddle two guards at each end. */
static MDN_THREAD_LOCAL uintptr_t opened[4];
MDN_THREAD_LOCAL size_t mdn_open_guards;

struct mdn_range mdn_guard_at(uintptr_t address)
{
    struct mdn_cell cell;
    if (mdn_cell_find(address, &cell) && cell.span->tag == MDN_TAG_CHECK &&
        mdn_span_checked(cell.span)->is_guarded) {
        struct mdn_range room =
            mdn_cell_room((struct mdn_range){cell.start, cell.start + cell.span->cell_bytes}, true);
        if (!mdn_range_holds(room, address))
            return mdn_room_guard(room);
        if (mdn_load(cell.state) & MDN_BLOCK_SEALED)
            return room;
    }
    return (struct mdn_range){0, 0};
}

/* Both hold an arena, since a sweep of the quarantine must not free the cell meanwhile. */

void mdn_guards_open(uintptr_t address, bool closes_again)
{
    struct mdn_arena *arena = mdn_arena_enter();
    struct mdn_range pages = mdn_guard_at(address);
    struct mdn_block block;
    if (pages.end) {
        mdn_os_unguard(pages);
        if (mdn_block_find(address, &block)) {
            block.label->excused = true;
            if (pages.start == block.room.start)
                mdn_contents_restore(&block);
        }
        if (closes_again && mdn_open_guards < MDN_COUNT(opened))
            opened[mdn_open_guards++] = ~address;
    }
    mdn_arena_leave(arena);
}

void mdn_guards_close_slow(void)
{
    static size_t closings;
    struct mdn_arena *arena = mdn_arena_enter();
    while (mdn_open_guards) {
        struct mdn_range pages = mdn_guard_at(~opened[--mdn_open_guards]);
        if (pages.end && __atomic_fetch_add(&closings, 1, __ATOMIC_RELAXED) < MOST_CLOSINGS)
            mdn_os_guard_keeping(pages);
    }
    mdn_arena_leave(arena);
}
