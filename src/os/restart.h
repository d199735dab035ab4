/* Starting the program again, from a library's first constructor. */
#ifndef MDN_OS_RESTART_H
#define MDN_OS_RESTART_H

/* Returns only if it fails. It calls nothing that a sanitizer may have replaced. */
void mdn_os_restart(char **argv, char **environment);

#endif
