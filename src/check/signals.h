/* SIGSEGV, SIGBUS and SIGTRAP come to the checker first. The program sets and reads its own actions
   for them as ever, and gets every one that it would have had without us. Every other signal that
   would kill comes to the checker in place of its default action, so that it can be reported. */
#ifndef MDN_CHECK_SIGNALS_H
#define MDN_CHECK_SIGNALS_H

void mdn_signals_start(void);

#endif
