/* The command's end of os/socket.h: a thread that answers callers one at a time. */
#ifndef MDN_CLI_COMMON_LISTENER_H
#define MDN_CLI_COMMON_LISTENER_H

#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/socket.h>

struct mdn_listener {
    /* The owner sets these. `answer` reads one message, on the listener's thread. The caller's ids
       are as the command sees them, whatever its namespaces. */
    uint8_t (*answer)(void *data, FILE *message, const struct ucred *caller);
    void *data;

    char name[32]; /* empty unless it is open */
    int socket;
    pthread_t thread;
};

/* Returns 0 or an errno value. */
int mdn_listener_open(struct mdn_listener *listener);

/* Answers those that are waiting, and no more. */
void mdn_listener_close(struct mdn_listener *listener);

/* For names and passwords. Exits on failure. */
uint64_t mdn_random(void);

#endif
