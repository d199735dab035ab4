/* Uses the heap of ../region/firmware.c through the C library, and adds the board's external RAM
   to it. docs/firmware.md says how to run it. */
#define _GNU_SOURCE
#include <errno.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../region/firmware.h"
#include "board.h"

static char external_memory[1 << 20] __attribute__((section(".psram")));

static void expect(bool holds, const char *claim)
{
    board_print(holds ? "ok: " : "FAILED: ");
    board_print(claim);
    board_print("\n");
    if (!holds)
        board_exit(1);
}

static bool is_ours(const void *block)
{
    return midden_region_usable_size(heap_region(), block) > 0;
}

int main(void)
{
    char *copy = strdup("x");
    expect(is_ours(copy), "strdup allocates from the region");
    free(copy);

    char *text;
    expect(asprintf(&text, "%300d", 7) == 300 && is_ours(text), "so does asprintf");
    free(text);

    /* newlib keeps some memory from its first conversion. */
    expect(strtod("1.2345678901234567890123e-200", NULL) > 0, "strtod works");
    size_t free_bytes = midden_region_free_bytes(heap_region());

    void *aligned = aligned_alloc(256, 256), *page = valloc(1);
    expect(is_ours(aligned) && (uintptr_t)aligned % 256 == 0 && is_ours(page), "alignment is kept");
    expect(mallinfo().uordblks > 256, "mallinfo sees the blocks");
    free(aligned);
    free(page);
    expect(midden_region_free_bytes(heap_region()) == free_bytes, "nothing has leaked");

    enum { FRAME_BYTES = 600 << 10 };
    char *frame = strdup("first row");
    expect(!malloc(FRAME_BYTES) && errno == ENOMEM, "a frame does not fit in internal RAM");
    expect(heap_add_bank(external_memory, sizeof external_memory), "external RAM is added");
    frame = realloc(frame, FRAME_BYTES);
    expect(frame && !strcmp(frame, "first row"), "a block grows into it");
    free(frame);

    expect(!midden_region_check(heap_region(), NULL), "the heap is sound");
    return 0;
}
