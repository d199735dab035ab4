/* The data behind replay_page.js. A column is a list of numbers, as zigzag varints that are
   deflated and then put in base 64. Most hold differences, which repeat and so pack well.

   A page has the first requests of a trace. If the peak comes later, it also has those that made
   the blocks which are live then. Each such selection is a scene. */
#include <zlib.h>

#include "cli/common/memory.h"
#include "cli/common/text.h"
#include "cli/html/html.h"
#include "cli/reports/replay.h"
#include "cli/reports/replay_free.h"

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

/* Requests, by their positions in the trace, in order. */
struct scene {
    size_t *at;
    size_t count;
};

enum { START, PEAK, SCENES };

static size_t first_steps(const struct mdn_alloc_trace *trace)
{
    return trace->request_count < MOST_STEPS ? trace->request_count : MOST_STEPS;
}

static int ascending(const void *left, const void *right)
{
    size_t a = *(const size_t *)left, b = *(const size_t *)right;
    return (a > b) - (a < b);
}

/* Empty if the start has the peak, or there are too many blocks to draw. */
static struct scene peak_scene(const struct mdn_alloc_trace *trace)
{
    struct scene scene = {0};
    if (trace->peak_step <= MOST_STEPS)
        return scene;
    scene.at = mdn_zeroed(trace->slot_count, sizeof *scene.at);
    for (size_t i = 0; i < trace->peak_step; i++)
        scene.at[trace->requests[i].slot] = trace->requests[i].kind == MDN_REQUEST_FREE ? 0 : i + 1;
    for (size_t slot = 0; slot < trace->slot_count; slot++)
        if (scene.at[slot])
            scene.at[scene.count++] = scene.at[slot] - 1;
    scene.count = scene.count > MOST_STEPS ? 0 : scene.count;
    qsort(scene.at, scene.count, sizeof *scene.at, ascending);
    return scene;
}

static struct scene scene_of(const struct mdn_alloc_trace *trace, int which)
{
    if (which == PEAK)
        return peak_scene(trace);
    struct scene scene = {mdn_zeroed(first_steps(trace), sizeof *scene.at), first_steps(trace)};
    for (size_t i = 0; i < scene.count; i++)
        scene.at[i] = i;
    return scene;
}

size_t mdn_replay_page_placements(const struct mdn_alloc_trace *trace)
{
    struct scene peak = peak_scene(trace);
    free(peak.at);
    return peak.count ? trace->peak_step : first_steps(trace);
}

static json_t *pack_requests(const struct mdn_alloc_trace *trace, struct scene scene)
{
    struct column steps = {0}, kinds = {0}, slots = {0}, sizes = {0}, low_ids = {0}, high_ids = {0};
    for (size_t i = 0; i < scene.count; i++) {
        struct mdn_request request = trace->requests[scene.at[i]];
        put_change(&steps, scene.at[i] + 1);
        put(&kinds, request.kind);
        put_change(&slots, request.slot);
        put(&sizes, request.bytes);
        /* In halves, since a script's numbers have 53 bits. */
        put_change(&low_ids, trace->ids[scene.at[i]] & UINT32_MAX);
        put_change(&high_ids, trace->ids[scene.at[i]] >> 32);
    }
    return json_pack("{sI so so so so so so}", "length", (json_int_t)scene.count, "steps",
                     pack(&steps), "kinds", pack(&kinds), "slots", pack(&slots), "sizes",
                     pack(&sizes), "lowIds", pack(&low_ids), "highIds", pack(&high_ids));
}

/* As far as the trial got. */
static json_t *pack_placements(const struct mdn_trial *trial, struct scene scene)
{
    struct column offsets = {0}, paddings = {0}, extents = {0};
    size_t i = 0;
    for (; i < scene.count && scene.at[i] < trial->requests_done &&
           scene.at[i] < trial->placement_count;
         i++) {
        struct mdn_placement placement = trial->placements[scene.at[i]];
        bool is_free = trial->trace->requests[scene.at[i]].kind == MDN_REQUEST_FREE;
        put_change(&offsets, is_free ? offsets.last : placement.offset);
        put(&paddings, placement.usable_bytes - trial->trace->requests[scene.at[i]].bytes);
        put_change(&extents, placement.extent);
    }
    return json_pack("{sI so so so}", "length", (json_int_t)i, "offsets", pack(&offsets),
                     "paddings", pack(&paddings), "extents", pack(&extents));
}

static json_t *pack_spares(const struct mdn_trial *trial)
{
    size_t steps = first_steps(trial->trace);
    struct mdn_spare_history history = {0};
    /* One that has failed a check may do anything. */
    if (trial->policy->code && trial->outcome != MDN_TRIAL_FAILED)
        history = mdn_spare_history_make(trial, trial->requests_done < steps ? trial->requests_done
                                                                             : steps);
    struct column walks = {0}, offsets = {0}, sizes = {0}, uses = {0}, firsts = {0}, ages = {0};
    for (size_t i = 0; i < history.walked_steps.count; i++)
        put_change(&walks, history.walked_steps.at[i]);
    for (size_t i = 0; i < history.pieces.count; i++) {
        struct mdn_spare_piece piece = history.pieces.at[i];
        put_change(&offsets, piece.offset);
        put(&sizes, piece.bytes);
        put(&uses, piece.use);
        put_change(&firsts, piece.first_step);
        put(&ages, piece.last_step - piece.first_step);
    }
    free(history.walked_steps.at);
    free(history.pieces.at);
    return json_pack("{sI so sI so so so so so}", "walkCount",
                     (json_int_t)history.walked_steps.count, "walks", pack(&walks), "length",
                     (json_int_t)history.pieces.count, "offsets", pack(&offsets), "sizes",
                     pack(&sizes), "uses", pack(&uses), "firstSteps", pack(&firsts), "ages",
                     pack(&ages));
}

json_t *mdn_replay_page_trace(const struct mdn_alloc_trace *trace)
{
    json_t *scenes = mdn_needed(json_array());
    for (int which = START; which < SCENES; which++) {
        struct scene scene = scene_of(trace, which);
        json_array_append_new(scenes, mdn_needed(pack_requests(trace, scene)));
        free(scene.at);
    }
    return mdn_needed(json_pack("{so sI sI sI so s[]}", "name", mdn_json_text(trace->path),
                                "requests", (json_int_t)trace->request_count, "peakStep",
                                (json_int_t)trace->peak_step, "peakBytes",
                                (json_int_t)trace->peak_live_bytes, "scenes", scenes, "trials"));
}

void mdn_replay_page_add_trial(json_t *page_trace, const struct mdn_trial *trial)
{
    json_t *scenes = mdn_needed(json_array());
    for (int which = START; which < SCENES && trial->placement_count; which++) {
        struct scene scene = scene_of(trial->trace, which);
        json_array_append_new(scenes, mdn_needed(pack_placements(trial, scene)));
        free(scene.at);
    }
    json_t *drawn =
        json_pack("{so so sf sI sI sb so so}", "result", mdn_trial_json(trial), "summary",
                  mdn_json_text(trial->policy->summary), "budgetSeconds", trial->budget_seconds,
                  "regionBytes", (json_int_t)trial->buffer_bytes, "controlBytes",
                  (json_int_t)trial->control_bytes, "isRegion", trial->policy->code != NULL,
                  "scenes", scenes, "spares", pack_spares(trial));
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
