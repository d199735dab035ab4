/* The memory that the command shares with a student's program. What the program has posted there
   survives its crash. The trace's requests follow the board, and then their placements, each at
   the start of a page. The layout is the same for a 32-bit program. */
#ifndef MDN_CLI_ANALYSIS_REPLAY_LAB_BOARD_H
#define MDN_CLI_ANALYSIS_REPLAY_LAB_BOARD_H

#include <stdint.h>

enum { MDN_BOARD_DESCRIPTOR = 3, MDN_BOARD_PAGE_BYTES = 65536, MDN_BOARD_FRAMES = 32 };

/* Which of the student's functions is running. */
enum mdn_lab_call { MDN_LAB_NONE, MDN_LAB_INIT, MDN_LAB_REQUEST, MDN_LAB_VALIDATE };

enum mdn_lab_stage { MDN_LAB_LOADING, MDN_LAB_CHECKING, MDN_LAB_TIMING, MDN_LAB_DONE };

/* The usual cause is a variable that its initialization does not reset. */
#define MDN_LAB_IN_LATER_RUN ", after being initialized again"

struct mdn_lab_board {
    /* From the command. */
    uint64_t request_count, slot_count, peak_step, placement_count;
    uint64_t heap_bytes; /* the program may lower it to what it can map */
    double budget_seconds;
    uint32_t alignment, wants_low_heap;

    /* From the program, as it goes. */
    volatile uint32_t stage, call, step;
    uint32_t has_team; /* as the edition of the lab that is built for 32 bits */

    /* From its handler of fatal signals. */
    uint64_t frames[MDN_BOARD_FRAMES], fault_address;

    /* From the program when it is done: the fields of struct mdn_trial. */
    uint64_t outcome, fault_request, other_request, requests_done, peak_heap_bytes;
    uint64_t slowest_ns, slowest_request;
    double ns_per_request;
    char fault[128];
};

_Static_assert(sizeof(struct mdn_lab_board) == 528, "no padding that 32 bits would lack");

static inline uint64_t mdn_board_placements_offset(uint64_t request_count)
{
    const uint64_t request_bytes = 8;
    return (request_count * request_bytes / MDN_BOARD_PAGE_BYTES + 2) * MDN_BOARD_PAGE_BYTES;
}

#endif
