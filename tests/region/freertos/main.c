/* Uses examples/firmware/freertos.c on the emulated board, under a mock of the scheduler. */
#include <stdlib.h>
#include <string.h>

#include "FreeRTOS.h"
#include "board.h"
#include "task.h"

#define require(condition) ((condition) ? (void)0 : (board_print(#condition), board_exit(1)))

static int depth, suspensions, failures;
static uint8_t external[100000] __attribute__((section(".psram"))), internal[10001];

void vTaskSuspendAll(void)
{
    depth++;
    suspensions++;
}

long xTaskResumeAll(void)
{
    require(depth-- > 0);
    return 0;
}

void vApplicationMallocFailedHook(void)
{
    require(depth == 0);
    failures++;
}

int main(void)
{
    size_t whole = xPortGetFreeHeapSize();
    char *first = pvPortMalloc(996), *second = pvPortCalloc(4, 499);
    require(first && second && !second[1995] && xPortGetFreeHeapSize() == whole - 3000);
    vPortFree(first);
    vPortFree(NULL);
    require(!pvPortMalloc(90000) && failures == 1);

    HeapStats_t stats;
    vPortGetHeapStats(&stats);
    require(stats.xNumberOfFreeBlocks == 2 && stats.xSizeOfSmallestFreeBlockInBytes == 1000);
    require(stats.xNumberOfSuccessfulAllocations == 2 && stats.xNumberOfSuccessfulFrees == 1);
    require(stats.xMinimumEverFreeBytesRemaining == whole - 3000);

    const HeapRegion_t banks[] = {{external, sizeof external}, {internal + 1, 10000}, {NULL, 0}};
    vPortDefineHeapRegions(banks);
    uint8_t *large = pvPortMalloc(90000);
    require(large > external && large < external + sizeof external);

    suspensions = 0;
    char *volatile copy = strdup("x");
    free(copy);
    require(suspensions == 2 && depth == 0);
    board_print("passed\n");
    return 0;
}
