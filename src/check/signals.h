/* SIGSEGV, SIGBUS and SIGTRAP come to the checker first. The program sets and reads its own actions
   for them as ever, and gets every one that it would have had without us. Every other signal that
   would kill comes to the checker in place of its default action, so that it can be reported. */
#ifndef MDN_CHECK_SIGNALS_H
#define MDN_CHECK_SIGNALS_H

#include <stdint.h>

void mdn_signals_start(void);

/* If this stack is that of the program's handler for a fault, reports that and ends the process. */
void mdn_signals_report_handled_fault(uint32_t stack);

#endif
