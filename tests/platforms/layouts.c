/* The page layer on kernels with other page sizes and address widths. */
#include <sys/mman.h>

#include "heap/heap.h"
#include "heap/layout.h"
#include "heap/pages.h"
#include "heap/purge.h"
#include "platforms/kernel/kernel.h"
#include "support/support.h"

enum { SLOTS = 150, STEPS = 1500, STAMP_STRIDE = 4096 };

static struct mdn_span *spans[SLOTS];

/* The tables are read directly, so they go by their real addresses. Blocks keep the others. */
static void start(size_t page_bytes, unsigned address_bits)
{
    kernel_start(page_bytes, address_bits);
    require(mdn_heap_start());
    uintptr_t top = (uintptr_t)1 << address_bits;
    require(mdn_map.base > top / 2 && mdn_map.base + mdn_map.most_bytes < top / 3 * 2);
    require_at_least(mdn_map.most_bytes, 12 * GIB);
    struct mdn_area *tables[] = {&mdn_layout.meta, &mdn_layout.entries, &mdn_layout.residency};
    for (size_t i = 0; i < COUNT(tables); i++)
        tables[i]->origin = (uintptr_t)kernel_real(tables[i]->origin);
    mdn_map.meta_end = mdn_layout.meta.origin;
    mdn_map.pages = (struct mdn_page *)mdn_layout.entries.origin;
}

/* A cell in use holds its own address at both ends, and in each of the smallest pages. */
static void each_stamp(const struct mdn_span *span, size_t cell, void (*visit)(uintptr_t address))
{
    uintptr_t first = mdn_span_cell(span, cell), last = first + span->cell_bytes - sizeof first;
    for (uintptr_t at = first; at < last; at += STAMP_STRIDE)
        visit(at);
    visit(last);
}

static void stamp(uintptr_t address)
{
    *(uintptr_t *)kernel_real(address) = address;
}

static void check_stamp(uintptr_t address)
{
    require(*(uintptr_t *)kernel_real(address) == address);
}

static void check_zero(uintptr_t address)
{
    require(*(uintptr_t *)kernel_real(address) == 0);
}

static void check_span(const struct mdn_span *span)
{
    for (size_t i = 0; i < span->cell_count; i++) {
        struct mdn_cell cell;
        require(mdn_cell_find(mdn_span_cell(span, i) + span->cell_bytes - 1, &cell));
        require(cell.span == span && cell.start == mdn_span_cell(span, i));
        if (*cell.state == MDN_CELL_LIVE)
            each_stamp(span, i, check_stamp);
    }
}

static struct mdn_span *create(uint64_t *random)
{
    struct mdn_span_request request = {
        .tag = MDN_TAG_MALLOC,
        .size_class = 1 + random_below(random, MDN_CLASS_COUNT - 1),
        .least_pages = 1 + random_below(random, 4),
        .interior = true,
    };
    if (random_below(random, 2)) {
        request.size_class = MDN_CLASS_LARGE;
        request.bytes = 1 + random_size(random, 21);
        request.alignment = (size_t)1 << random_below(random, 19);
    }
    struct mdn_span *span = mdn_span_create(&request);
    require(span && (!request.alignment || span->start % request.alignment == 0));
    for (size_t i = 0; i < span->cell_count; i++) {
        if (span->fresh)
            each_stamp(span, i, check_zero);
        each_stamp(span, i, stamp);
        mdn_span_states(span)[i] = MDN_CELL_LIVE;
    }
    return span;
}

static void shrink_or_grow(struct mdn_span *span, uint64_t *random)
{
    if (span->size_class != MDN_CLASS_LARGE) {
        size_t kept = random_below(random, span->cell_count);
        for (size_t i = 0; i < span->cell_count; i++)
            if (i != kept)
                mdn_span_states(span)[i] = MDN_CELL_FREE;
        mdn_span_purge_free_cells(span);
    } else if (mdn_span_resize(span, 1 + random_below(random, 2 * span->cell_bytes))) {
        mdn_span_publish_interior(span);
        each_stamp(span, 0, stamp);
    }
}

static void give_back_all_that_is_free(void)
{
    mdn_purge_now();
    mdn_pages_lock_mappings();
    mdn_pages_unmap_free();
    mdn_pages_unlock_mappings();
    const char *fault = mdn_heap_verify();
    if (fault)
        fail_msg("%s", fault);
}

static size_t really_resident_bytes(void)
{
    size_t bytes = 0;
    for (size_t offset = 0; offset < mdn_pages.end * MDN_PAGE_BYTES; offset += MDN_PAGE_BYTES) {
        unsigned char present = 0;
        mincore(kernel_real(mdn_map.base + offset), 1, &present);
        bytes += (present & 1) * MDN_PAGE_BYTES;
    }
    return bytes;
}

static void exercise(size_t page_bytes, unsigned address_bits)
{
    uint64_t random = test_seed() + page_bytes + address_bits;
    start(page_bytes, address_bits);
    for (size_t step = 0; step < STEPS; step++) {
        struct mdn_span **slot = &spans[random_below(&random, SLOTS)];
        if (!*slot) {
            *slot = create(&random);
            continue;
        }
        check_span(*slot);
        if (random_below(&random, 3)) {
            mdn_span_destroy(*slot);
            *slot = NULL;
        } else {
            shrink_or_grow(*slot, &random);
        }
        if (random_below(&random, 100) == 0)
            give_back_all_that_is_free();
    }
    size_t busy_bytes = really_resident_bytes();
    for (size_t i = 0; i < SLOTS; i++) {
        if (spans[i]) {
            check_span(spans[i]);
            mdn_span_destroy(spans[i]);
        }
    }
    mdn_purge_now();
    require_at_most(really_resident_bytes(), busy_bytes / 4);
}

#define LAYOUTS(X)                                                                                 \
    X(4, 39) X(4, 48) X(4, 52) X(16, 39) X(16, 48) X(16, 52) X(64, 39) X(64, 48) X(64, 52)
#define DEFINE(kib, bits)                                                                          \
    static void pages_of_##kib##_kib_with_##bits##_bits(void **state)                              \
    {                                                                                              \
        exercise((kib)*KIB, bits);                                                                 \
    }
#define LIST(kib, bits) cmocka_unit_test(pages_of_##kib##_kib_with_##bits##_bits),

LAYOUTS(DEFINE)

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {LAYOUTS(LIST)};
    return RUN_ISOLATED(tests, argc, argv);
}
