/* Hearing valgrind's client requests. Each is a run of instructions that does nothing on a real
   CPU, as valgrind/valgrind.h shows, and here it is rewritten into a call. Only on x86-64. */
#ifndef MDN_OS_REQUESTS_H
#define MDN_OS_REQUESTS_H

#include "os/frames.h"

/* `words` are the request's number and its five arguments. The program always gets the answer that
   it would have had with no valgrind. */
typedef void mdn_request_listener(const uintptr_t *words, const struct mdn_origin *origin);

/* Rewrites those in a range of code, which no other thread may be running. One listener serves all.
 */
void mdn_os_listen_for_requests(struct mdn_range code, mdn_request_listener *listener);

#endif
