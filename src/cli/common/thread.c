#include "cli/common/thread.h"

#include <signal.h>
#include <string.h>

#include "cli/command.h"

pthread_t mdn_start_thread(void *(*run)(void *), void *data)
{
    sigset_t all, before;
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, MDN_CLI_STACK_BYTES);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = pthread_create(&thread, &attributes, run, data);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    if (error)
        mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot start a thread: %s", strerror(error));
    return thread;
}
