/* The command's own threads. */
#ifndef MDN_CLI_COMMON_THREAD_H
#define MDN_CLI_COMMON_THREAD_H

#include <pthread.h>

/* Starts a thread that takes no signals, since the main thread passes those on to the program. Its
   stack does not depend on `ulimit -s`. Exits on failure. */
pthread_t mdn_start_thread(void *(*run)(void *), void *data);

#endif
