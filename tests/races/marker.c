/* The markers' sharing of work. This drives the marker over a graph of its own, with no collector:
   the sanitizer has a thread that would not survive being stopped. */
#include "heap/heap.h"
#include "mark/mark.h"
#include "support/support.h"

enum { MARKERS = 4, ROUNDS = 6, MOST_ROUNDS = 100, SPANS = 120, ROOTS = 40000, CELL_BYTES = 64 };
enum { TAG_SCAN = MDN_TAG_GC, TAG_LEAF, TAG_CUSTOM, TAGS = 3 };

static struct mdn_span *spans[SPANS];
static uintptr_t roots[ROOTS];

static void trace_first_word(struct mdn_marker *marker, void *block, size_t bytes, void *data)
{
    mdn_mark_word(marker, *(uintptr_t *)block, false);
}

static const struct mdn_trace trace = {
    .actions =
        {[TAG_SCAN] = MDN_TRACE_SCAN, [TAG_LEAF] = MDN_TRACE_LEAF, [TAG_CUSTOM] = MDN_TRACE_CUSTOM},
    .tracers = {[TAG_CUSTOM] = {trace_first_word, NULL}},
};

static uintptr_t random_cell(uint64_t *random)
{
    const struct mdn_span *span = spans[random_below(random, SPANS)];
    return mdn_span_cell(span, random_below(random, span->cell_count));
}

/* Plain stores to all that the helpers read, so that one who is late or early races with them. */
static void tangle(uint64_t *random, size_t root_count)
{
    for (size_t i = 0; i < SPANS; i++) {
        for (size_t cell = 0; cell < spans[i]->cell_count; cell++) {
            uintptr_t *words = (uintptr_t *)mdn_span_cell(spans[i], cell);
            words[0] = random_cell(random);
            words[5] = random_cell(random) + 8;
            mdn_span_states(spans[i])[cell] = MDN_CELL_LIVE;
        }
    }
    for (size_t i = 0; i < ROOTS; i++)
        roots[i] = i < root_count ? random_cell(random) : 0;
}

static bool is_solid(const struct mdn_span *span)
{
    return span->tag >= MDN_TAG_GC && span->start < spans[SPANS / 4]->start;
}

/* Counts the markers that took part. */
static unsigned mark(bool with_solid_spans, bool audited)
{
    mdn_mark_hire(MARKERS);
    mdn_world_lock();
    static struct mdn_marking marking;
    struct mdn_marker *marker = mdn_mark_begin(&marking, &trace, MARKERS, audited);
    if (with_solid_spans)
        mdn_mark_solid_spans(marker, is_solid);
    mdn_mark_root(marker,
                  &(struct mdn_root){.range = {(uintptr_t)roots, (uintptr_t)(roots + ROOTS)},
                                     .kind = MDN_ROOT_GLOBAL});
    mdn_mark_drain(marker);
    require(!mdn_mark_verify(marker));
    require(!audited || !mdn_mark_audit(marker, &(uintptr_t){0}));
    unsigned markers = mdn_mark_end(marker, NULL).markers;
    mdn_world_unlock();
    return markers;
}

int main(void)
{
    uint64_t random = test_seed();
    for (size_t i = 0; i < SPANS; i++)
        require(spans[i] = mdn_span_create(&(struct mdn_span_request){
                    .tag = (uint8_t)(i % 8 < TAGS ? TAG_SCAN + i % 8 : TAG_SCAN),
                    .size_class = mdn_class_of(CELL_BYTES),
                    .least_pages = 4}));
    /* In a heap this large, markers defer cells and take them up in address order. */
    require(mdn_span_create(&(struct mdn_span_request){.tag = MDN_TAG_MALLOC, .bytes = 16 * MIB}));

    /* Whether a helper gets any work is up to the scheduler. */
    for (int round = 0, shared = 0; shared < ROUNDS; round++) {
        require(round < MOST_ROUNDS);
        tangle(&random, shared % 2 ? ROOTS : 100);
        shared += mark(shared % 3 == 2, shared < ROUNDS / 2) > 1;
    }
    return 0;
}
