/* Telling the stack walker when a library is unloaded, at no cost to free's fast path.

   The loader keeps a library's path in a block from malloc, and frees that once the library has
   gone. So as the walker meets a library, that block gets a flag, and with it a hook. */
#ifndef MDN_MALLOC_UNLOADING_H
#define MDN_MALLOC_UNLOADING_H

/* Before the first stack is captured. Async-signal-safe. */
void mdn_unloading_watch(void);

#endif
