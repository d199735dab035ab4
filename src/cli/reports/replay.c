#include "cli/reports/replay.h"

#include <inttypes.h>

#include "cli/common/memory.h"
#include "cli/common/text.h"

static const char *const statuses[] = {
    [MDN_TRIAL_OK] = "ok",
    [MDN_TRIAL_OVER_BUDGET] = "over budget",
    [MDN_TRIAL_NO_ROOM] = "out of memory",
    [MDN_TRIAL_FAILED] = "failed",
};

static double utilization(const struct mdn_trial *trial)
{
    double heap_bytes = (double)trial->peak_heap_bytes;
    return heap_bytes > 0 ? (double)trial->trace->peak_live_bytes / heap_bytes : 0;
}

static double millions_a_second(double ns_per_request)
{
    return ns_per_request > 0 ? 1000 / ns_per_request : 0;
}

void mdn_replay_table_begin(FILE *stream, const struct mdn_alloc_trace *trace)
{
    fprintf(stream, "%s: %zu requests, peak of %" PRIu64 " live bytes\n", trace->path,
            trace->request_count, trace->peak_live_bytes);
    fprintf(stream, "  %-22s %11s %11s %11s %13s %11s\n", "policy", "utilization", "peak heap",
            "ns/request", "M requests/s", "slowest ns");
}

/* As the trace has it. `number` counts from 1. */
static void put_request(FILE *stream, const struct mdn_alloc_trace *trace, size_t number)
{
    struct mdn_request request = trace->requests[number - 1];
    uint64_t id = trace->ids[number - 1];
    fprintf(stream, "request %zu (line %" PRIu64 ": ", number,
            mdn_alloc_trace_line(trace, number - 1));
    if (request.kind == MDN_REQUEST_FREE)
        fprintf(stream, id == UINT64_MAX ? "f -1)" : "f %" PRIu64 ")", id);
    else
        fprintf(stream, "%c %" PRIu64 " %" PRIu32 ")",
                request.kind == MDN_REQUEST_RESIZE || request.is_by_realloc ? 'r' : 'a', id,
                request.bytes);
}

static void put_failure(FILE *stream, const struct mdn_trial *trial)
{
    if (trial->fault_request) {
        fputs("FAILED at ", stream);
        put_request(stream, trial->trace, trial->fault_request);
    } else {
        fprintf(stream, "FAILED after %zu requests", trial->requests_done);
    }
    fprintf(stream, ": %s", trial->fault);
    if (trial->other_request) {
        fputs("; that block is from ", stream);
        put_request(stream, trial->trace, trial->other_request);
    }
    fputc('\n', stream);
}

void mdn_replay_table_add(FILE *stream, const struct mdn_trial *trial)
{
    fprintf(stream, "  %-22s ", trial->policy->name);
    if (trial->outcome == MDN_TRIAL_OVER_BUDGET) {
        fprintf(stream, "out of time after %g s and %zu requests; --budget 0 lifts the limit\n",
                trial->budget_seconds, trial->requests_done);
    } else if (trial->outcome == MDN_TRIAL_NO_ROOM) {
        fprintf(stream, "out of memory at request %zu, in a region of %zu bytes\n",
                trial->requests_done + 1, trial->buffer_bytes);
    } else if (trial->outcome == MDN_TRIAL_FAILED) {
        put_failure(stream, trial);
    } else {
        if (mdn_policy_has_heap(trial->policy))
            fprintf(stream, "%10.1f%% %11zu", 100 * utilization(trial), trial->peak_heap_bytes);
        else
            fprintf(stream, "%11s %11s", "-", "-");
        fprintf(stream, " %11.1f %13.2f %11" PRIu64 "\n", trial->ns_per_request,
                millions_a_second(trial->ns_per_request), trial->slowest_ns);
    }
    fflush(stream);
}

void mdn_replay_table_summarize(FILE *stream, const json_t *results,
                                const struct mdn_policies *policies)
{
    size_t trace_count = json_array_size(results) / policies->count;
    fprintf(stream, "Mean of %zu traces\n  %-22s %11s %11s\n", trace_count, "policy", "utilization",
            "ns/request");
    for (size_t i = 0; i < policies->count; i++) {
        double share = 0, ns = 0;
        size_t finished = 0;
        for (size_t at = i; at < json_array_size(results); at += policies->count) {
            const json_t *result = json_array_get(results, at);
            finished += json_is_number(json_object_get(result, "ns_per_request"));
            share += json_number_value(json_object_get(result, "utilization"));
            ns += json_number_value(json_object_get(result, "ns_per_request"));
        }
        fprintf(stream, "  %-22s ", policies->items[i].name);
        if (finished < trace_count)
            fprintf(stream, "finished %zu of them\n", finished);
        else if (mdn_policy_has_heap(&policies->items[i]))
            fprintf(stream, "%10.1f%% %11.1f\n", 100 * share / (double)trace_count,
                    ns / (double)trace_count);
        else
            fprintf(stream, "%11s %11.1f\n", "-", ns / (double)trace_count);
    }
}

static json_t *integer_if(bool is_known, uint64_t value)
{
    return is_known ? json_integer((json_int_t)value) : json_null();
}

static json_t *real_if(bool is_known, double value)
{
    return is_known ? json_real(value) : json_null();
}

json_t *mdn_trial_json(const struct mdn_trial *trial)
{
    bool is_timed = trial->outcome == MDN_TRIAL_OK, has_heap = mdn_policy_has_heap(trial->policy);
    /* A student's headers cannot be told from the gaps. */
    bool is_sized = is_timed && has_heap, is_walked = is_timed && trial->policy->code;
    size_t request = trial->fault_request;
    const struct {
        const char *name;
        json_t *value;
    } fields[] = {
        {"trace", mdn_json_text(trial->trace->path)},
        {"policy", mdn_json_text(trial->policy->name)},
        {"status", json_string(statuses[trial->outcome])},
        {"fault", trial->fault ? mdn_json_text(trial->fault) : json_null()},
        {"fault_request", integer_if(request, request)},
        {"fault_line",
         integer_if(request, request ? mdn_alloc_trace_line(trial->trace, request - 1) : 0)},
        {"alignment", integer_if(has_heap, trial->policy->options.alignment)},
        {"requests", integer_if(true, trial->trace->request_count)},
        {"requests_done", integer_if(true, trial->requests_done)},
        {"peak_live_bytes", integer_if(true, trial->trace->peak_live_bytes)},
        {"peak_heap_bytes", integer_if(is_sized, trial->peak_heap_bytes)},
        {"utilization", is_sized ? json_real(utilization(trial)) : json_null()},
        {"internal_fragmentation", real_if(is_walked, trial->internal_fragmentation)},
        {"external_fragmentation", real_if(is_walked, trial->external_fragmentation)},
        {"ns_per_request", real_if(is_timed, trial->ns_per_request)},
        {"slowest_request_ns", integer_if(is_timed, trial->slowest_ns)},
        {"slowest_request", integer_if(is_timed, trial->slowest_request)},
    };
    json_t *result = mdn_needed(json_object());
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++)
        json_object_set_new(result, fields[i].name, mdn_needed(fields[i].value));
    return result;
}
