/* SIGSEGV and SIGBUS come to the checker first. The program sets and reads its own actions for them
   as ever, and gets every fault that it would have had without us. Some other signals come to the
   checker in place of their default action, so that the heap is searched before they kill. */
#ifndef MDN_CHECK_SIGNALS_H
#define MDN_CHECK_SIGNALS_H

void mdn_signals_start(void);

#endif
