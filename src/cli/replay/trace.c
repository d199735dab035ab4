#include "cli/replay/trace.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "cli/common/memory.h"
#include "cli/replay/block_table.h"
#include "cli/replay/lines.h"

enum { HEADER_LINES = 4, HEADER_LINE_OF_COUNT = 2, MOST_REQUESTS = 200000000 };

struct reader {
    struct mdn_trace trace;
    struct mdn_lines *lines;
    struct mdn_block_table live; /* by id; each one's `id` field is its slot */
    uint32_t *spare_slots;
    size_t spare_count;
    uint64_t live_bytes;
};

/* Reads a space and a number, and moves past them. */
static uint64_t take_number(const struct reader *reader, const char **text, const char *name)
{
    if (!**text)
        mdn_lines_refuse(reader->lines, "the %s is missing", name);
    uint64_t value = 0;
    for (++*text; **text && **text != ' '; ++*text) {
        if (!isdigit(**text))
            mdn_lines_refuse(reader->lines, "the %s must be a whole number, 0 or more", name);
        if (__builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, (uint64_t)(**text - '0'), &value))
            mdn_lines_refuse(reader->lines, "the %s does not fit in 64 bits", name);
    }
    return value;
}

static uint32_t take_slot(struct reader *reader)
{
    if (reader->spare_count)
        return reader->spare_slots[--reader->spare_count];
    reader->spare_slots =
        mdn_list_grow(reader->spare_slots, reader->trace.slot_count, sizeof(uint32_t));
    return (uint32_t)reader->trace.slot_count++;
}

static void append(struct reader *reader, struct mdn_request request, uint64_t id)
{
    struct mdn_trace *trace = &reader->trace;
    if (trace->request_count == MOST_REQUESTS)
        mdn_lines_refuse(reader->lines, "a trace holds at most %d requests", MOST_REQUESTS);
    trace->requests = mdn_list_grow(trace->requests, trace->request_count, sizeof request);
    trace->ids = mdn_list_grow(trace->ids, trace->request_count, sizeof id);
    trace->requests[trace->request_count] = request;
    trace->ids[trace->request_count++] = id;
    trace->total_bytes += request.bytes;
    if (reader->live_bytes > trace->peak_live_bytes) {
        trace->peak_live_bytes = reader->live_bytes;
        trace->peak_step = trace->request_count;
    }
}

static void take_request(struct reader *reader, const char *text)
{
    static const char letters[] = "arf"; /* in the order of enum mdn_request_kind */
    const char *letter = strchr(letters, tolower(*text++));
    if (!letter || (*text && *text != ' '))
        mdn_lines_refuse(reader->lines, "expected `a ID BYTES`, `r ID BYTES` or `f ID`");
    unsigned kind = (unsigned)(letter - letters);
    uint64_t id = take_number(reader, &text, "id");
    uint64_t bytes = kind == MDN_REQUEST_FREE ? 0 : take_number(reader, &text, "size");
    if (*text)
        mdn_lines_refuse(reader->lines, "there is more after the request");
    if (bytes > UINT32_MAX)
        mdn_lines_refuse(reader->lines, "the size is too large, as a region holds at most 4 GiB");

    struct mdn_known_block *block = mdn_block_table_find(&reader->live, id);
    if (kind == MDN_REQUEST_ALLOC) {
        if (block)
            mdn_lines_refuse(reader->lines, "id %" PRIu64 " is already allocated", id);
        block = mdn_block_table_add(&reader->live, id);
        block->id = take_slot(reader);
    } else if (!block) {
        mdn_lines_refuse(reader->lines, "unknown id %" PRIu64 ": never allocated, or already freed",
                         id);
    }
    reader->live_bytes += bytes - block->bytes;
    block->bytes = bytes;
    append(reader, (struct mdn_request){kind & 3, block->id & 0x3fffffff, (uint32_t)bytes}, id);
    if (kind == MDN_REQUEST_FREE) {
        reader->spare_slots[reader->spare_count++] = (uint32_t)block->id;
        mdn_block_table_remove(&reader->live, block);
    }
}

static bool is_header_line(const char *text)
{
    return text && !text[strspn(text, "0123456789.-")];
}

struct mdn_trace mdn_trace_read(const char *path)
{
    struct reader reader = {.trace.path = path, .lines = mdn_lines_open(path)};
    const char *text = mdn_lines_next(reader.lines);
    if (!text)
        mdn_cli_fail(MDN_EXIT_BAD_TRACE, "%s is empty", path);

    /* Nothing is sized by the header, whose counts could be anything. */
    bool has_header = is_header_line(text);
    uint64_t promised_count = 0;
    for (int i = 0; has_header && i < HEADER_LINES; i++, text = mdn_lines_next(reader.lines)) {
        if (!is_header_line(text))
            mdn_lines_refuse(reader.lines, "a .rep header has four lines of one number, not %d", i);
        if (i == HEADER_LINE_OF_COUNT)
            promised_count = strtoull(text, NULL, 10);
    }
    for (; text; text = mdn_lines_next(reader.lines))
        take_request(&reader, text);
    if (has_header && promised_count != reader.trace.request_count)
        fprintf(stderr, "midden: warning: %s has %zu requests, but its header says %" PRIu64 "\n",
                path, reader.trace.request_count, promised_count);

    mdn_lines_close(reader.lines);
    mdn_block_table_clear(&reader.live);
    free(reader.spare_slots);
    return reader.trace;
}

void mdn_trace_destroy(struct mdn_trace *trace)
{
    free(trace->requests);
    free(trace->ids);
}
