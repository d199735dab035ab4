/* What heaps_under_tools.py has the tools look at: heap_habits HABIT. */
#include <stdlib.h>
#include <string.h>

#include <midden/malloc.h>

static midden_heap *volatile heap;
static char *volatile block;

__attribute__((noinline)) static void fill_heap(void)
{
    heap = midden_heap_create();
    for (int i = 0; i < 100; i++)
        block = midden_heap_malloc(heap, 1234);
}

int main(int argc, char **argv)
{
    fill_heap();
    if (!strcmp(argv[1], "overruns"))
        block[1234] = 1;
    if (!strcmp(argv[1], "loses"))
        heap = NULL;
    if (strcmp(argv[1], "keeps") != 0)
        midden_heap_destroy(heap);
    if (!strcmp(argv[1], "frees-late"))
        free(block);
    block = NULL;
    return 0;
}
