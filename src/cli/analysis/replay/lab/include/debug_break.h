/* For a CS107 allocator that comes without its course's header. No debugger is attached. */
#ifndef DEBUG_BREAK_H
#define DEBUG_BREAK_H

#include <signal.h>

#define breakpoint() ((void)0)

#endif
