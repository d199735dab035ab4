/* Why the world could not be stopped. Every failure is counted, and each kind is reported once: at
   once if it is likely to last, or else when it has happened several times in a row. */
#ifndef MDN_WORLD_OBSTACLES_H
#define MDN_WORLD_OBSTACLES_H

#include "os/base.h"

enum mdn_obstacle {
    MDN_NO_OBSTACLE,
    /* These may pass by themselves. */
    MDN_OBSTACLE_SIGNAL_BLOCKED,
    MDN_OBSTACLE_VFORK_PARENT,
    MDN_OBSTACLE_NO_ANSWER,
    /* These will not, for the calling thread. */
    MDN_OBSTACLE_VFORK_CHILD,
    MDN_OBSTACLE_NO_SIGNAL,
    MDN_OBSTACLE_NO_PROBE,
    MDN_OBSTACLE_NO_CENSUS,
    MDN_OBSTACLE_NO_THREAD_LIST,
    MDN_OBSTACLE_ASAN,
    MDN_OBSTACLE_COUNT,
};

static inline bool mdn_obstacle_may_pass(enum mdn_obstacle obstacle)
{
    return obstacle >= MDN_OBSTACLE_SIGNAL_BLOCKED && obstacle <= MDN_OBSTACLE_NO_ANSWER;
}

/* After every attempt, under the world lock. The id is that of the thread concerned. */
void mdn_obstacle_note(enum mdn_obstacle obstacle, int thread_id);

#endif
