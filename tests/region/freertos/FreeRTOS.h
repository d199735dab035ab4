/* A mock of the part of FreeRTOS's documented interface that a heap uses. */
#ifndef TESTS_REGION_FREERTOS_H
#define TESTS_REGION_FREERTOS_H

#include <stddef.h>
#include <stdint.h>

#define portBYTE_ALIGNMENT 8
#define configUSE_MALLOC_FAILED_HOOK 1
#define configASSERT(condition) ((condition) ? (void)0 : __builtin_trap())
#define traceMALLOC(block, size)
#define traceFREE(block, size)

typedef struct {
    uint8_t *pucStartAddress;
    size_t xSizeInBytes;
} HeapRegion_t;

typedef struct {
    size_t xAvailableHeapSpaceInBytes, xSizeOfLargestFreeBlockInBytes;
    size_t xSizeOfSmallestFreeBlockInBytes, xNumberOfFreeBlocks, xMinimumEverFreeBytesRemaining;
    size_t xNumberOfSuccessfulAllocations, xNumberOfSuccessfulFrees;
} HeapStats_t;

void *pvPortMalloc(size_t size);
void *pvPortCalloc(size_t count, size_t size);
void vPortFree(void *block);
void vPortDefineHeapRegions(const HeapRegion_t *const banks);
void vPortGetHeapStats(HeapStats_t *stats);
size_t xPortGetFreeHeapSize(void);
size_t xPortGetMinimumEverFreeHeapSize(void);

#endif
