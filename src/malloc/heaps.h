/* What stands behind midden_heap_*. A library has one of two kinds of heap:

   - libmidden-malloc, which is compiled with MDN_NATIVE_HEAPS, has those of native_heaps.c.
   - In the others a heap is a list of the backend's ordinary blocks, so that each tool sees every
     allocation and free as it does malloc's: see listed_heaps.c.

   heap_kind.h says what either defines, and heap_forms.c has the rest. */
#ifndef MDN_MALLOC_HEAPS_H
#define MDN_MALLOC_HEAPS_H

#ifdef MDN_NATIVE_HEAPS
#include "malloc/native_heaps.h"
#else
#include "malloc/listed_heaps.h"
#endif

#endif
