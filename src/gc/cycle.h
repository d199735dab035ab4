/* Cycles: marking ahead of a collection, so that the collection itself is short. cycle.c has the
   algorithm, and docs/design/cycles.md the reasons. */
#ifndef MDN_GC_CYCLE_H
#define MDN_GC_CYCLE_H

#include "gc/collector.h"

enum mdn_cycle_phase {
    MDN_CYCLE_IDLE,
    MDN_CYCLE_DECLINED, /* there will be no cycle before the next collection */
    MDN_CYCLE_WANTED,   /* one begins when the sweep is over */
    MDN_CYCLE_PROTECTING,
    MDN_CYCLE_UNTRACKED, /* protecting failed */
    MDN_CYCLE_SEARCHING,
    MDN_CYCLE_STOPPING,
    MDN_CYCLE_MARKING,
    MDN_CYCLE_MARKED,
};

/* Written under the lock, or by whoever has the marker. Read with no lock. */
extern MDN_HIDDEN struct mdn_gc_cycle {
    enum mdn_cycle_phase phase;
    uint64_t target_ns;    /* the pause target, or else the budget of the last step */
    bool is_throttled;     /* the program writes as fast as that is scanned, so must be slowed */
    bool wants_collection; /* the cycle is ready for it, or there is to be none */
} mdn_gc_cycle;

static inline enum mdn_cycle_phase mdn_gc_cycle_phase(void)
{
    return mdn_load(&mdn_gc_cycle.phase);
}

static inline bool mdn_gc_cycle_is_under_way(void)
{
    return mdn_gc_cycle_phase() >= MDN_CYCLE_WANTED;
}

static inline bool mdn_gc_cycle_has_background_work(void)
{
    enum mdn_cycle_phase now = mdn_gc_cycle_phase();
    return now == MDN_CYCLE_PROTECTING || now == MDN_CYCLE_MARKING;
}

/* Locked: has the next steps begin a cycle. */
void mdn_gc_cycle_want(bool is_requested);

struct mdn_gc_step {
    uint64_t start_ns, until_ns;
    bool may_leave_work; /* the marker's phases, to the background thread */
    bool has_worked, has_stopped;
    bool is_held_up; /* it had to leave its work to the background thread after all */
};

/* Locked, with the marker at home: goes on with the cycle. */
void mdn_gc_cycle_step(struct mdn_gc_step *step);

/* For background.h. */
bool mdn_gc_cycle_work_in_background(void);

/* Locked: after the pause target or the generational setting may have changed. */
void mdn_gc_cycle_retune(void);

/* For a collection that is due: whether it has too little left to do for helpers to be started. */
bool mdn_gc_cycle_wants_one_marker(void);

/* Locked, while there are early marks: a cell is about to be freed. */
void mdn_gc_cycle_note_free(struct mdn_cell cell);

/* A collection's part, in order and with the world stopped. */

/* Before marking: sets `has_early_marks`, or clears the marks if they will not do. */
void mdn_gc_cycle_hand_over(struct mdn_collection *collection);

/* After the roots, with early marks: marks from what the program has written. */
void mdn_gc_cycle_catch_up(struct mdn_collection *collection);

/* Before the sweep: decides whether that keeps the marks. */
void mdn_gc_cycle_finish(struct mdn_collection *collection);

/* With the world stopped and the sweep finished: ends any cycle, and clears every mark. */
void mdn_gc_cycle_abandon(void);

/* In the child of a fork. */
void mdn_gc_cycle_after_fork(void);

#endif
