/* A debugger watches the process that it started, so under one the command and the program change
   places: the program takes over this process, and the command goes on in another. */
#ifndef MDN_CLI_LAUNCH_DEBUGGER_H
#define MDN_CLI_LAUNCH_DEBUGGER_H

#include "cli/launch/launch.h"

/* Other tracers, such as strace, follow children or do not care. */
bool mdn_debugger_is_attached(void);

struct mdn_debuggee {
    pid_t pid;
    int gate; /* the program starts when this is closed */
};

/* Returns in a new process, which no debugger follows and which is no child of the program. Call it
   once the environment is ready, and before starting any thread. */
struct mdn_debuggee mdn_debugger_hand_over(const struct mdn_program *program);

/* Lets the program start, and returns when it has ended. */
void mdn_debugger_await(struct mdn_debuggee debuggee);

#endif
