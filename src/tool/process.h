/* Hooks around main and _exit, for a preloaded tool. It interposes __libc_start_main, _exit and
   _Exit. */
#ifndef MDN_TOOL_PROCESS_H
#define MDN_TOOL_PROCESS_H

#include "os/base.h"

/* Any may be NULL. */
struct mdn_process_hooks {
    void (*before_main)(void); /* after the libraries' constructors, and before the program's */
    void (*after_main)(void);  /* if it returns */
    void (*before_exit)(
        void); /* by _exit or _Exit, so perhaps in a signal handler or after vfork */
};

/* From a constructor. */
void mdn_tool_hook_process(struct mdn_process_hooks wanted);

/* Whether the calling thread is the main one, and has come back from main. */
bool mdn_tool_main_has_returned(void);

/* The part of the first stack that holds the arguments and the environment. */
struct mdn_range mdn_tool_arguments(void);

/* For a function of ours that the program's threads run on top of. The checker's reports end their
   stacks at this section. */
#define MDN_THREAD_ENTRY __attribute__((section("mdn_entries")))

#endif
