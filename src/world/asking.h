/* The stopper's side of the protocol in stop.h, for threads that have records. Locked. Private to
   this folder. */
#ifndef MDN_WORLD_ASKING_H
#define MDN_WORLD_ASKING_H

#include "world/obstacles.h"
#include "world/registry.h"

/* The latest attempt to stop threads. */
extern MDN_HIDDEN struct mdn_attempt {
    enum mdn_obstacle obstacle;
    int obstacle_id;
    bool is_prepared; /* the handler is known to be installed */
} mdn_attempt;

/* False, with the obstacle set, if no thread can be stopped from here. */
bool mdn_attempt_begin(void);

/* Always false, for the caller to return. */
bool mdn_attempt_fail(enum mdn_obstacle obstacle, int thread_id);

/* Stops each other running thread for which `chooses` is true. That also sets its `may_park`.
   Records of threads that have ended are removed. On failure, some may be left ASKED or STOPPED. */
bool mdn_ask_threads(bool (*chooses)(struct mdn_thread *thread, void *data), void *data);

/* If it is STOPPED. */
void mdn_resume_thread(struct mdn_thread *thread);

/* Withdraws every request, and resumes every thread but those that are held. */
void mdn_resume_threads(void);

#endif
