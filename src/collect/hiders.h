/* Libraries that are known to hide their only pointer to a live block from the collector. */
#ifndef MDN_COLLECT_HIDERS_H
#define MDN_COLLECT_HIDERS_H

#include "os/base.h"

/* Whether one is loaded, in which case no block from malloc may be reclaimed. The first time, it
   tells the user why. Every other thread must be stopped. */
bool mdn_collect_has_hider(void);

#endif
