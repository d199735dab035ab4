/* The world stays stopped for one pass through the heap in order of address, which writes down
   every word that points into it. Nothing is followed, so this costs less than marking would. */
#include "profile/graph.h"

#include <errno.h>
#include <string.h>

#include "heap/heap.h"
#include "heap/purge.h"
#include "malloc/foreign.h"
#include "os/clock.h"
#include "os/mappings.h"
#include "os/memory.h"
#include "os/probe.h"
#include "profile/ledger.h"
#include "profile/resident.h"
#include "profile/sampler.h"
#include "stack/modules.h"
#include "world/hidden_roots.h"
#include "world/stop.h"

#define NO_CELL UINT32_MAX
#define MOST_EDGES ((size_t)MDN_GRAPH_IN_USE - 1)

/* A block this large may be mostly untouched, and reading it would fault each page in. */
#define LEAST_SURVEYED_BYTES (4 * MDN_MIB)

enum { COPY_BYTES = 64 * 1024 };

/* Like the address map's entry, but it numbers cells. */
struct page {
    uint64_t reciprocal;
    uint32_t start_low;
    uint32_t cells_before; /* plus one; 0 if the page is in no span of the graph */
};

struct writer {
    struct mdn_graph *graph;
    struct mdn_array pages, roots, copy;
    struct mdn_page_survey survey;
    size_t span_count, cell_count, heap_words;
    uint32_t *cells, *edges;
    struct mdn_graph_word *words;
    uint32_t source; /* the root or cell that is being read */
    bool overflowed;
};

const struct midden_host_kind *(*mdn_graph_kind_of)(const struct mdn_span *span);

/* Takes the words that were read from `address`. */
typedef void reader(struct writer *writer, const uintptr_t *words, size_t count, uintptr_t address);

static bool is_in_graph(const struct mdn_span *span)
{
    return span->tag == MDN_TAG_MALLOC || mdn_gc_owns(span);
}

MDN_FAST uint32_t cell_number(const struct page *pages, size_t heap_bytes, uintptr_t word)
{
    uintptr_t offset = word - mdn_map.base;
    if (offset >= heap_bytes || !pages[offset >> MDN_PAGE_SHIFT].cells_before)
        return NO_CELL;
    const struct page *page = &pages[offset >> MDN_PAGE_SHIFT];
    __extension__ unsigned __int128 product =
        (unsigned __int128)page->reciprocal * (uint32_t)((uint32_t)word - page->start_low);
    return page->cells_before - 1 + (uint32_t)(product >> 64);
}

/* The slots of sampled guards are the first cells. Left out, a guarded block would part all that
   lies behind it from its holder. */
static uint32_t slot_number(uintptr_t word)
{
    size_t slot = (word - 1 - mdn_guarded_blocks.range.start) / mdn_guarded_blocks.stride_bytes;
    return slot < mdn_guarded_blocks.slot_count ? (uint32_t)slot : NO_CELL;
}

static uint32_t cell_at(const struct writer *writer, uintptr_t address)
{
    return mdn_range_holds(mdn_guarded_blocks.range, address)
               ? slot_number(address)
               : cell_number(writer->pages.items, writer->pages.count << MDN_PAGE_SHIFT, address);
}

/* Each span gets one number too many, for the scrap after its last cell. */
static bool number_cells(struct writer *writer)
{
    writer->span_count = writer->cell_count = mdn_guarded_blocks.slot_count;
    writer->heap_words = writer->cell_count * mdn_guarded_blocks.stride_bytes / sizeof(uintptr_t);
    writer->pages.count = mdn_map.bytes >> MDN_PAGE_SHIFT;
    if (!mdn_array_reserve(&writer->pages, writer->pages.count, sizeof(struct page)))
        return false;
    for (struct mdn_span *span = mdn_span_after(NULL); span; span = mdn_span_after(span)) {
        if (!is_in_graph(span))
            continue;
        if (span->published_pages < span->pages)
            mdn_span_publish_interior(span);
        struct page *pages = (struct page *)writer->pages.items + mdn_page_number(span->start);
        for (size_t i = 0; i < span->pages; i++)
            pages[i] = (struct page){mdn_page_at(span->start)->reciprocal, (uint32_t)span->start,
                                     (uint32_t)writer->cell_count + 1};
        writer->span_count++;
        writer->cell_count += span->cell_count + 1U;
        writer->heap_words += mdn_span_bytes(span) / sizeof(uintptr_t);
    }
    return writer->cell_count < MDN_GRAPH_IN_USE;
}

MDN_FAST void note_edges(struct writer *writer, const uintptr_t *words, size_t count,
                         uintptr_t address)
{
    (void)address;
    const struct page *pages = writer->pages.items;
    size_t heap_bytes = writer->pages.count << MDN_PAGE_SHIFT, used = writer->graph->edges.count;
    uint32_t *edges = writer->edges, previous = writer->source;
    struct mdn_range guarded = mdn_guarded_blocks.range;
    if (mdn_unlikely(count > MOST_EDGES - used)) {
        writer->overflowed = true;
        return;
    }
    for (size_t i = 0; i < count; i++) {
        uintptr_t word = mdn_load(&words[i]);
        uint32_t cell = mdn_unlikely(mdn_range_holds(guarded, word))
                            ? slot_number(word)
                            : cell_number(pages, heap_bytes, word);
        if (cell != NO_CELL && cell != previous)
            edges[used++] = previous = cell;
    }
    writer->graph->edges.count = used;
}

static void note_words(struct writer *writer, const uintptr_t *words, size_t count,
                       uintptr_t address)
{
    for (size_t i = 0; i < count; i++) {
        uint32_t cell = cell_at(writer, mdn_load(&words[i]));
        if (cell != NO_CELL)
            writer->words[writer->graph->words.count++] =
                (struct mdn_graph_word){address + i * sizeof *words, writer->source, cell};
    }
}

static void read_fragile(struct writer *writer, struct mdn_range range, reader *read)
{
    struct mdn_root_reader root = {.rest = range,
                                   .fragile = true,
                                   .copy = writer->copy.items,
                                   .most_words = COPY_BYTES / sizeof(uintptr_t)};
    while (mdn_root_read(&root))
        read(writer, root.words, root.count, root.address);
}

static void read_written_run(struct mdn_range run, void *writer)
{
    note_edges(writer, (const uintptr_t *)run.start, (run.end - run.start) / sizeof(uintptr_t), 0);
}

/* Until its edges are written, a cell's entry says whether it has protected pages. */
static void note_altered(struct mdn_cell cell, void *data)
{
    struct writer *writer = data;
    if (is_in_graph(cell.span))
        writer->cells[cell_at(writer, cell.start)] = true;
}

static void *array_of(struct mdn_graph *graph, const struct mdn_graph_array *array)
{
    return (char *)graph + array->offset;
}

static void write_span(struct writer *writer, const struct mdn_span *span)
{
    struct mdn_graph *graph = writer->graph;
    bool collected = mdn_gc_owns(span);
    const struct midden_host_kind *kind = collected ? mdn_graph_kind_of(span) : NULL;
    bool has_pointers = !kind || kind->scanned || kind->tracer;
    unsigned state_mask = MDN_CELL_LIVE | (collected ? MDN_GC_FREED : 0);
    uint32_t first = cell_at(writer, span->start);
    ((struct mdn_graph_span *)array_of(graph, &graph->spans))[graph->spans.count++] =
        (struct mdn_graph_span){span->start, span->cell_bytes, first, span->cell_count, collected};
    graph->span_bytes += mdn_span_bytes(span);

    for (uint32_t i = 0; i < span->cell_count; i++) {
        struct mdn_range cell = {mdn_span_cell(span, i), mdn_span_cell(span, i + 1)};
        bool in_use = (mdn_span_states(span)[i] & state_mask) == MDN_CELL_LIVE;
        writer->source = first + i;
        if (in_use && has_pointers) {
            if (mdn_unlikely(writer->cells[first + i]))
                read_fragile(writer, cell, note_edges);
            else if (mdn_unlikely(span->cell_bytes >= LEAST_SURVEYED_BYTES))
                mdn_os_each_written_run(&writer->survey, cell);
            else
                note_edges(writer, (uintptr_t *)cell.start, span->cell_bytes / sizeof(uintptr_t),
                           0);
        }
        writer->cells[first + i] = (uint32_t)graph->edges.count | (in_use ? MDN_GRAPH_IN_USE : 0);
        if (in_use && kind && kind->uncollectable)
            writer->words[graph->words.count++] =
                (struct mdn_graph_word){cell.start, (uint32_t)writer->roots.count, first + i};
    }
    writer->cells[first + span->cell_count] = (uint32_t)graph->edges.count;
}

/* Each is a span of one cell, as large as the block would have had in the heap. */
static void write_guarded_blocks(struct writer *writer)
{
    struct mdn_graph *graph = writer->graph;
    for (uint32_t slot = 0; slot < mdn_guarded_blocks.slot_count; slot++) {
        struct mdn_range block = mdn_guarded_blocks.live_block(slot);
        if (block.end) {
            size_t cell_bytes = mdn_class_bytes(mdn_class_of(block.end - block.start));
            ((struct mdn_graph_span *)array_of(graph, &graph->spans))[graph->spans.count++] =
                (struct mdn_graph_span){block.start, cell_bytes, slot, 1, false};
            graph->span_bytes += cell_bytes;
            writer->source = slot;
            block.end = mdn_align_down(block.end, sizeof(uintptr_t));
            read_fragile(writer, block, note_edges);
        }
        writer->cells[slot] = (uint32_t)graph->edges.count | (block.start ? MDN_GRAPH_IN_USE : 0);
    }
}

static void write_roots(struct writer *writer)
{
    struct mdn_graph_root *roots = array_of(writer->graph, &writer->graph->roots);
    const struct mdn_listed_root *listed = writer->roots.items;
    for (uint32_t i = 0; i < writer->roots.count; i++) {
        struct mdn_range range = {listed[i].root.start, listed[i].root.end};
        roots[i] = listed[i].root;
        writer->source = i;
        if (listed[i].fragile)
            read_fragile(writer, range, note_words);
        else
            note_words(writer, (uintptr_t *)range.start,
                       (range.end - range.start) / sizeof(uintptr_t), range.start);
    }
    roots[writer->roots.count].kind = MDN_GRAPH_UNCOLLECTABLE;
    writer->graph->roots.count = writer->roots.count + 1;
}

static void write_samples(struct writer *writer, const struct mdn_table *table)
{
    struct mdn_graph *graph = writer->graph;
    struct mdn_graph_sample *samples = array_of(graph, &graph->samples);
    for (const struct mdn_sample *sample = NULL; (sample = mdn_table_next(table, sample));)
        samples[graph->samples.count++] = (struct mdn_graph_sample){
            sample->bytes, sample->weight, cell_at(writer, sample->block), sample->site};
}

/* libc has a vector of TLS blocks for each of our threads, which is none of the program's doing. */
static void hide_own_blocks(struct writer *writer)
{
    for (const struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next) {
        if (mdn_load(&thread->state) != MDN_THREAD_HELPER || !thread->thread_pointer)
            continue;
        uint32_t cell = cell_at(writer, *(uintptr_t *)(thread->thread_pointer + MDN_DTV_OFFSET));
        if (cell != NO_CELL)
            writer->cells[cell] &= ~MDN_GRAPH_IN_USE;
    }
}

static struct mdn_graph_array allot(size_t *bytes, size_t count, size_t item_bytes)
{
    size_t offset = *bytes;
    *bytes = mdn_align_up(offset + count * item_bytes, sizeof(uint64_t));
    return (struct mdn_graph_array){offset, 0};
}

/* With room for every word to be a pointer. Only what is used takes memory. */
static int open_segment(struct writer *writer, struct mdn_shared *segment)
{
    const struct mdn_listed_root *listed = writer->roots.items;
    size_t bytes = sizeof(struct mdn_graph), words = writer->cell_count;
    for (size_t i = 0; i < writer->roots.count; i++)
        words += (listed[i].root.end - listed[i].root.start) / sizeof(uintptr_t);
    size_t sample_count = mdn_samples[false].count + mdn_samples[true].count;
    struct mdn_graph_array roots = allot(&bytes, writer->roots.count + 1,
                                         sizeof(struct mdn_graph_root)),
                           spans = allot(&bytes, writer->span_count, sizeof(struct mdn_graph_span)),
                           samples = allot(&bytes, sample_count, sizeof(struct mdn_graph_sample)),
                           cells = allot(&bytes, writer->cell_count, sizeof(uint32_t)),
                           edges = allot(&bytes, mdn_min(writer->heap_words, MOST_EDGES),
                                         sizeof(uint32_t)),
                           root_words = allot(&bytes, words, sizeof(struct mdn_graph_word));
    int error = mdn_os_shared_create(segment, bytes);
    if (error)
        return error;
    struct mdn_graph *graph = writer->graph = segment->memory;
    graph->roots = roots;
    graph->spans = spans;
    graph->samples = samples;
    graph->cells = (struct mdn_graph_array){cells.offset, writer->cell_count};
    graph->edges = edges;
    graph->words = root_words;
    writer->cells = array_of(graph, &cells);
    writer->edges = array_of(graph, &edges);
    writer->words = array_of(graph, &root_words);
    return 0;
}

static int write_graph(struct writer *writer, struct mdn_shared *segment)
{
    uint64_t resident_parts[MDN_RESIDENT_PARTS] = {0};
    mdn_resident_measure(resident_parts);
    bool is_whole = mdn_graph_list_roots(&writer->roots);
    if (!number_cells(writer) || !mdn_array_reserve(&writer->copy, COPY_BYTES, 1))
        return ENOMEM;
    int error = open_segment(writer, segment);
    if (error)
        return error;
    write_roots(writer);
    write_guarded_blocks(writer);
    mdn_hidden_roots_each_altered_cell(note_altered, writer);
    writer->survey = (struct mdn_page_survey){.visit = read_written_run, .data = writer};
    mdn_os_page_survey_begin(&writer->survey);
    for (const struct mdn_span *span = mdn_span_after(NULL); span; span = mdn_span_after(span))
        if (is_in_graph(span))
            write_span(writer, span);
    mdn_os_page_survey_end(&writer->survey);
    hide_own_blocks(writer);
    write_samples(writer, &mdn_samples[false]);
    write_samples(writer, &mdn_samples[true]);
    mdn_ledger_tick();
    mdn_ledger_copy(&writer->graph->ledger, mdn_ledger());
    memcpy(writer->graph->resident_parts, resident_parts, sizeof resident_parts);
    writer->graph->idle_bytes = mdn_heap_usage().dirty_bytes;
    writer->graph->is_whole = is_whole && !writer->overflowed;
    return 0;
}

/* After the stop, since a stopped thread may have been meeting a module itself. */
static void place_roots(const struct writer *writer)
{
    struct mdn_graph_root *roots = array_of(writer->graph, &writer->graph->roots);
    const struct mdn_listed_root *listed = writer->roots.items;
    for (size_t i = 0; i < writer->roots.count; i++) {
        if (!listed[i].anchor)
            continue;
        roots[i].place = mdn_modules_place(listed[i].anchor).frame;
        if (roots[i].kind == MDN_GRAPH_THREAD_LOCAL)
            roots[i].place.bits -= mdn_frame_offset(roots[i].place);
    }
    mdn_ledger_list_modules(&writer->graph->ledger);
}

static void rewind_thread(const struct mdn_departure *departure)
{
    for (struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next) {
        if (thread->id != departure->thread_id)
            continue;
        thread->place.stack_pointer = departure->stack_pointer;
        thread->place.registers = departure->registers;
    }
}

struct request {
    struct mdn_shared *segment;
    const struct mdn_departure *departure;
    int error;
};

static bool stop_and_write(void *data)
{
    struct request *request = data;
    struct writer writer = {0};
    uint64_t start_ns = mdn_os_now_ns();
    mdn_ledger_lock();
    mdn_world_repeat_any_sleep();
    if (mdn_world_stop()) {
        if (request->departure)
            rewind_thread(request->departure);
        request->error = write_graph(&writer, request->segment);
        mdn_world_resume();
    }
    mdn_ledger_unlock();
    if (!request->error) {
        writer.graph->stop_ns = mdn_os_now_ns() - start_ns;
        place_roots(&writer);
        writer.graph->tag = MDN_GRAPH_TAG;
    }
    mdn_array_destroy(&writer.pages);
    mdn_array_destroy(&writer.roots);
    mdn_array_destroy(&writer.copy);
    mdn_array_destroy(&writer.survey.answers);
    return !request->error;
}

int mdn_graph_take(struct mdn_shared *segment, const struct mdn_departure *departure)
{
    struct request request = {segment, departure, EDEADLK};
    mdn_ledger_next_graph_phase();
    if (!mdn_thread_attach())
        return ENOMEM;
    /* The purger would change malloc's spans under the search, and no stop reaches it. */
    mdn_purge_hold();
    mdn_world_call_at_place(stop_and_write, &request);
    mdn_purge_release();
    return request.error;
}
