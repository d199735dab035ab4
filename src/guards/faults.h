/* Seeing the program's faults before its own handler does. */
#ifndef MDN_GUARDS_FAULTS_H
#define MDN_GUARDS_FAULTS_H

#include "os/base.h"

/* Puts our handler of SIGSEGV in front of whatever is there now. The program may replace it at any
   time, so call this often. False if it cannot be done. */
bool mdn_faults_watch(void);

#endif
