/* FreeRTOS's heap, in place of heap_4.c or heap_5.c. It is the heap of ../region/firmware.c, so
   pvPortMalloc and malloc share their memory, and both are safe in any task. */
#include "FreeRTOS.h"
#include "../region/firmware.h"
#include "task.h"

_Static_assert(portBYTE_ALIGNMENT <= 8, "make the region with an alignment of 16");

void vApplicationMallocFailedHook(void);

static size_t allocation_count, free_count;

/* These nest, and do no harm before the scheduler starts. */
static void suspend_tasks(void *context)
{
    (void)context;
    vTaskSuspendAll();
}

static void resume_tasks(void *context)
{
    (void)context;
    (void)xTaskResumeAll();
}

/* Creating a task does this, unless every task is static. Then call it before the scheduler. */
void vPortInitialiseBlocks(void)
{
    static bool has_lock;
    if (!has_lock)
        has_lock = !midden_region_set_lock(heap_region(), suspend_tasks, resume_tasks, NULL);
}

static struct midden_region *heap(void)
{
    vPortInitialiseBlocks();
    return heap_region();
}

static void *count_allocation(void *block, size_t size)
{
    (void)size; /* unless it is traced */
    vTaskSuspendAll();
    allocation_count += block != NULL;
    traceMALLOC(block, size);
    (void)xTaskResumeAll();
#if configUSE_MALLOC_FAILED_HOOK
    if (!block)
        vApplicationMallocFailedHook();
#endif
    return block;
}

void *pvPortMalloc(size_t size)
{
    return count_allocation(midden_region_alloc(heap(), size), size);
}

void *pvPortCalloc(size_t count, size_t size)
{
    return count_allocation(midden_region_calloc(heap(), count, size), count * size);
}

void vPortFree(void *block)
{
    if (!block)
        return;
    vTaskSuspendAll();
    free_count++;
    traceFREE(block, midden_region_usable_size(heap(), block));
    midden_region_free(heap(), block);
    (void)xTaskResumeAll();
}

/* They are added to the static buffer, in any order and at any time. */
void vPortDefineHeapRegions(const HeapRegion_t *const banks)
{
    vPortInitialiseBlocks();
    for (const HeapRegion_t *bank = banks; bank->xSizeInBytes; bank++) {
        bool is_added = heap_add_bank(bank->pucStartAddress, bank->xSizeInBytes);
        configASSERT(is_added);
        (void)is_added;
    }
}

size_t xPortGetFreeHeapSize(void)
{
    return midden_region_free_bytes(heap());
}

size_t xPortGetMinimumEverFreeHeapSize(void)
{
    return midden_region_least_free_bytes(heap());
}

void xPortResetHeapMinimumEverFreeHeapSize(void)
{
    midden_region_reset_least_free(heap());
}

static bool note_smallest(const struct midden_region_piece *piece, void *context)
{
    size_t *smallest = context;
    if (piece->use == MIDDEN_REGION_FREE && (!*smallest || piece->bytes < *smallest))
        *smallest = piece->bytes;
    return true;
}

void vPortGetHeapStats(HeapStats_t *result)
{
    struct midden_region_stats stats;
    vTaskSuspendAll();
    midden_region_get_stats(heap(), &stats, sizeof stats);
    *result = (HeapStats_t){
        .xAvailableHeapSpaceInBytes = stats.free_bytes,
        .xSizeOfLargestFreeBlockInBytes = stats.largest_free_bytes,
        .xNumberOfFreeBlocks = stats.free_blocks,
        .xMinimumEverFreeBytesRemaining = xPortGetMinimumEverFreeHeapSize(),
        .xNumberOfSuccessfulAllocations = allocation_count,
        .xNumberOfSuccessfulFrees = free_count,
    };
    midden_region_walk(heap(), note_smallest, &result->xSizeOfSmallestFreeBlockInBytes);
    (void)xTaskResumeAll();
}
