/* The data behind replay_page.js. Each column has a number for every request, as zigzag varints
   that are deflated and then put in base 64. Most hold differences, which repeat and so pack well.
 */
#include <zlib.h>

#include "cli/common/memory.h"
#include "cli/common/text.h"
#include "cli/html/html.h"
#include "cli/reports/replay.h"

extern const char mdn_replay_page_body[], mdn_replay_page_style[], mdn_replay_page_script[];

enum { MOST_STEPS = 2000000 };

struct column {
    uint8_t *bytes;
    size_t length;
    uint64_t last;
};

static void put_byte(struct column *column, uint64_t byte)
{
    column->bytes = mdn_list_grow(column->bytes, column->length, 1);
    column->bytes[column->length++] = (uint8_t)byte;
}

static void put(struct column *column, uint64_t twos_complement)
{
    uint64_t bits = twos_complement << 1 ^ (0 - (twos_complement >> 63));
    for (; bits >= 0x80; bits >>= 7)
        put_byte(column, bits | 0x80);
    put_byte(column, bits);
}

static void put_change(struct column *column, uint64_t value)
{
    put(column, value - column->last);
    column->last = value;
}

/* Without padding, which atob does not need. */
static json_t *base64(const uint8_t *bytes, size_t length)
{
    static const char digits[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    char *text = mdn_zeroed(length * 8 / 6 + 2, 1);
    for (size_t bit = 0; bit < length * 8; bit += 6) {
        size_t at = bit / 8;
        int pair = bytes[at] << 8 | (at + 1 < length ? bytes[at + 1] : 0);
        text[bit / 6] = digits[pair >> (10 - bit % 8) & 63];
    }
    json_t *string = json_string(text);
    free(text);
    return string;
}

/* Frees the column. */
static json_t *pack(struct column *column)
{
    uLong length = compressBound(column->length);
    uint8_t *packed = mdn_zeroed(length, 1);
    if (compress(packed, &length, column->bytes, column->length) != Z_OK)
        mdn_out_of_memory();
    json_t *string = base64(packed, length);
    free(packed);
    free(column->bytes);
    return string;
}

size_t mdn_replay_page_placements(const struct mdn_alloc_trace *trace)
{
    return trace->request_count < MOST_STEPS ? trace->request_count : MOST_STEPS;
}

json_t *mdn_replay_page_trace(const struct mdn_alloc_trace *trace)
{
    size_t steps = mdn_replay_page_placements(trace);
    struct column kinds = {0}, slots = {0}, sizes = {0}, low_ids = {0}, high_ids = {0};
    for (size_t step = 0; step < steps; step++) {
        struct mdn_request request = trace->requests[step];
        put(&kinds, request.kind);
        put_change(&slots, request.slot);
        put(&sizes, request.bytes);
        /* In halves, since a script's numbers have 53 bits. */
        put_change(&low_ids, trace->ids[step] & UINT32_MAX);
        put_change(&high_ids, trace->ids[step] >> 32);
    }
    return mdn_needed(json_pack("{so sI sI so so so so so s[]}", "name", mdn_json_text(trace->path),
                                "steps", (json_int_t)steps, "peakStep",
                                (json_int_t)trace->peak_step, "kinds", pack(&kinds), "slots",
                                pack(&slots), "sizes", pack(&sizes), "lowIds", pack(&low_ids),
                                "highIds", pack(&high_ids), "trials"));
}

void mdn_replay_page_add_trial(json_t *page_trace, const struct mdn_trial *trial)
{
    size_t steps = trial->requests_done < trial->placement_count ? trial->requests_done
                                                                 : trial->placement_count;
    struct column offsets = {0}, paddings = {0}, extents = {0};
    for (size_t step = 0; step < steps; step++) {
        struct mdn_placement placement = trial->placements[step];
        put_change(&offsets, placement.offset ? placement.offset : offsets.last);
        put(&paddings, placement.usable_bytes - trial->trace->requests[step].bytes);
        put_change(&extents, placement.extent);
    }
    json_t *drawn =
        json_pack("{so sI sI so so so}", "result", mdn_trial_json(trial), "steps",
                  (json_int_t)steps, "controlBytes", (json_int_t)trial->control_bytes, "offsets",
                  pack(&offsets), "paddings", pack(&paddings), "extents", pack(&extents));
    json_array_append_new(json_object_get(page_trace, "trials"), mdn_needed(drawn));
}

void mdn_replay_page_write(FILE *stream, const json_t *page_traces)
{
    char *json = mdn_needed(json_dumps(page_traces, JSON_COMPACT));
    mdn_html_write(stream, &(struct mdn_html_page){
                               .title = "replay",
                               .subtitle = "The same requests, under each policy",
                               .body = mdn_replay_page_body,
                               .style = mdn_replay_page_style,
                               .script = mdn_replay_page_script,
                               .json = json,
                           });
    free(json);
}
