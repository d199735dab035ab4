/* What sees a program's mistakes, beside the allocator itself. The checker is compiled once over
   each detector, whose header MDN_DETECTOR names:

     plain_detector.h      libmidden-check.so, for programs that were not rebuilt
     address/detector.h    libmidden-address.so, which `midden cc` links
     unset/detector.h      libmidden-uninitialized.so, for `midden cc --uninitialized`

   That header defines what is on the paths of malloc, free and the wrapped calls, as
   plain_detector.h lists it. The rest is declared here. */
#ifndef MDN_CHECK_DETECTOR_H
#define MDN_CHECK_DETECTOR_H

#include "check/block.h"

#ifdef MDN_DETECTOR
#include MDN_DETECTOR
#endif

/* The first thing that the library's constructor does. The loader may have allocated before. */
void mdn_detector_start(char **argv, char **environment);

/* On each thread that pthread_create makes, before its function and among its last destructors. */
void mdn_detector_start_thread(struct mdn_range stack);
void mdn_detector_end_thread(void);

#endif
