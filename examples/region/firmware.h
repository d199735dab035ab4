/* What firmware.c offers beside malloc and its kin. */
#ifndef FIRMWARE_H
#define FIRMWARE_H

#include <midden/region.h>

/* The first request does this too. Call it sooner to learn of a failure, or if two threads could
   make the first request. */
bool heap_start(void);

/* For its lock, handlers and statistics. */
struct midden_region *heap_region(void);

/* Adds memory from anywhere to the heap. False if there is too little. */
bool heap_add_bank(void *start, size_t bytes);

#endif
