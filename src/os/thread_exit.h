/* Calling a function when the current thread ends.

   It rests on one pthread key, whose value means nothing: a value that is set after a thread's last
   destructor stays in its cached stack, where a later thread finds it. What to call is kept in
   thread-local storage, which every thread gets afresh.

   No call is certain. The process may have no key to spare, and a thread may ask after its last
   destructor or end by a raw system call. So every user must also notice threads that are gone. */
#ifndef MDN_OS_THREAD_EXIT_H
#define MDN_OS_THREAD_EXIT_H

#include "os/base.h"

/* From a constructor, any number of times. */
void mdn_os_thread_exit_start(void);

/* Has `hook` called once, on the calling thread, among its key destructors; asking again before
   then changes nothing. Not at exit(). It may be used before the start. False if the call will not
   come, as things stand. This may call malloc, so hold no lock. A library may have eight hooks. */
bool mdn_os_at_thread_exit(void (*hook)(void));

#endif
