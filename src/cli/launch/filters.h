/* Telling Midden's libraries what the seccomp filters that they will inherit allow. */
#ifndef MDN_CLI_LAUNCH_FILTERS_H
#define MDN_CLI_LAUNCH_FILTERS_H

/* Sets the variable that os/host.h describes. Starts short-lived children if there is a filter. */
void mdn_launch_describe_filters(void);

#endif
