/* midden replay: runs traces on region policies, and compares them. */
#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "cli/analysis/replay/student.h"
#include "cli/command.h"
#include "cli/common/memory.h"
#include "cli/common/output.h"
#include "cli/reports/replay.h"

enum { JSON_VERSION = 1, EXIT_CHECK_FAILED = 3 };

#define LARGEST_REGION_BYTES (UINT64_C(1) << 32)
#define BUDGET_SECONDS_PER_MILLION 2.0

static struct {
    struct mdn_policies policies;
    MDN_LIST(const char *) allocators;
    const char *compiler_flags;
    size_t alignment;
    uint64_t region_bytes;
    double budget_seconds;             /* negative: by the length of the trace */
    const char *json_path, *html_path; /* or NULL */
    FILE *table;
    json_t *results, *page_traces;
    bool has_failure;
} session = {.alignment = 8, .budget_seconds = -1};

static void take_policy(const char *names)
{
    const char *complaint = mdn_policies_add(&session.policies, names);
    if (complaint)
        mdn_command_misused("%s", complaint);
}

static void take_allocator(const char *path)
{
    mdn_list_push(&session.allocators, path);
}

static void take_alignment(const char *value)
{
    if (strcmp(value, "8") && strcmp(value, "16"))
        mdn_command_misused("--align takes 8 or 16, not '%s'", value);
    session.alignment = *value == '8' ? 8 : 16;
}

static const struct mdn_option options[] = {
    {"policy", "NAME",
     "just this one; repeat it, or give a list with commas\n"
     "  bump, tree, default, realtime\n"
     "  implicit[:first|next|best]\n"
     "  explicit[:lifo|fifo|address][:first|next|best]\n"
     "  segregated[:immediate|deferred]\n"
     "  all      every one of those\n"
     "  malloc   the system's, for its speed alone",
     .take = take_policy},
    {"allocator", "FILE", "also run your own, such as an mm.c; repeat it for several",
     .take = take_allocator},
    {"cflags", "FLAGS", "more words for the compiler of those, such as '-m32 list.c'",
     .text = &session.compiler_flags},
    {"json", "FILE", "write the results as JSON", .text = &session.json_path},
    {"html", "FILE", "write a page that draws the heaps at any step", .text = &session.html_path},
    {"align", "8|16", "the alignment of blocks (8)", .take = take_alignment},
    {"region", "SIZE", "the size of the buffer, such as 64K (as needed, up to 4G)",
     .size = &session.region_bytes, .least = 1, .most = LARGEST_REGION_BYTES,
     .expected = "a size such as 4096 or 64K, up to 4G"},
    {"budget", "SECONDS",
     "the time that a linear-time policy or your allocator gets for a\n"
     "trace, or 0 for no limit (2, or 2 for each million requests)",
     .decimal = &session.budget_seconds, .expected = "a number of seconds"},
    {0},
};

static bool is_standard_output(const char *path)
{
    return path && strcmp(path, "-") == 0;
}

/* Before the long part, so that a bad name costs no time. */
static void promise_output(const char *path, char **traces)
{
    if (is_standard_output(path))
        session.table = stderr;
    if (!path || is_standard_output(path))
        return;
    for (; *traces; traces++)
        if (mdn_output_would_overwrite(path, *traces))
            mdn_command_misused("%s is a trace, and would be overwritten", path);
    for (size_t i = 0; i < session.allocators.count; i++)
        if (mdn_output_would_overwrite(path, session.allocators.at[i]))
            mdn_command_misused("%s is an allocator, and would be overwritten", path);
    mdn_output_promise(path);
}

static void write_json(FILE *stream, const json_t *document)
{
    json_dumpf(document, stream, JSON_INDENT(2) | JSON_REAL_PRECISION(6));
    fputc('\n', stream);
}

static void write_output(const char *path, void (*write)(FILE *, const json_t *), json_t *content)
{
    if (is_standard_output(path)) {
        write(stdout, content);
    } else if (path) {
        struct mdn_output output = mdn_output_open(path);
        write(output.stream, content);
        mdn_output_close(&output);
    }
    json_decref(content);
}

/* Unless the user gave a size, enough for a policy that never reuses a byte. */
static void *map_buffer(const struct mdn_alloc_trace *trace, size_t *bytes)
{
    const uint64_t least = 1 << 20, most_overhead = 48;
    uint64_t ample = least + 2 * (trace->total_bytes + most_overhead * trace->request_count);
    *bytes = session.region_bytes           ? session.region_bytes
             : ample < LARGEST_REGION_BYTES ? ample
                                            : LARGEST_REGION_BYTES;
    for (;; *bytes /= 2) {
        void *buffer = mmap(NULL, *bytes, PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
        if (buffer != MAP_FAILED)
            return buffer;
        if (session.region_bytes || *bytes < least)
            mdn_cli_fail(MDN_EXIT_OWN_FAILURE, "cannot map a region of %zu bytes: %s", *bytes,
                         strerror(errno));
    }
}

static double budget_seconds(const struct mdn_alloc_trace *trace)
{
    size_t millions = (trace->request_count + 500000) / 1000000;
    return session.budget_seconds >= 0
               ? session.budget_seconds
               : BUDGET_SECONDS_PER_MILLION * (double)(millions ? millions : 1);
}

static void run_trial(struct mdn_trial *trial)
{
    if (trial->policy->student) {
        mdn_student_run(trial, session.region_bytes ? session.region_bytes : LARGEST_REGION_BYTES);
        return;
    }
    if (trial->policy->code) {
        mdn_trial_verify(trial);
    } else {
        trial->requests_done = trial->trace->request_count;
        trial->placement_count = 0;
    }
    if (trial->outcome == MDN_TRIAL_OK)
        mdn_trial_time(trial);
}

static void replay_trace(const struct mdn_alloc_trace *trace)
{
    struct mdn_trial blank = {.trace = trace};
    blank.buffer = map_buffer(trace, &blank.buffer_bytes);
    json_t *page_trace = NULL;
    if (session.html_path) {
        blank.placement_count = mdn_replay_page_placements(trace);
        blank.placements = mdn_zeroed(blank.placement_count, sizeof *blank.placements);
        page_trace = mdn_replay_page_trace(trace);
        json_array_append_new(session.page_traces, page_trace);
    }

    mdn_replay_table_begin(session.table, trace);
    for (size_t i = 0; i < session.policies.count; i++) {
        struct mdn_trial trial = blank;
        trial.policy = &session.policies.items[i];
        trial.budget_seconds = trial.policy->is_linear ? budget_seconds(trace) : 0;
        run_trial(&trial);
        session.has_failure |= trial.outcome == MDN_TRIAL_FAILED;

        mdn_progress_clear();
        mdn_replay_table_add(session.table, &trial);
        json_array_append_new(session.results, mdn_trial_json(&trial));
        if (page_trace)
            mdn_replay_page_add_trial(page_trace, &trial);
    }
    free(blank.placements);
    munmap(blank.buffer, blank.buffer_bytes);
}

static int replay(char **paths)
{
    size_t count = 0;
    while (paths[count])
        count++;
    if (!count)
        mdn_command_misused("name a trace");
    for (size_t i = 0; i < count; i++)
        if (!strcmp(strrchr(paths[i], '.') ? strrchr(paths[i], '.') : "", ".c"))
            mdn_command_misused("%s is not a trace; put --allocator before it", paths[i]);
    if (session.compiler_flags && !session.allocators.count)
        mdn_command_misused("--cflags needs --allocator");
    if (!session.policies.count)
        mdn_policies_add(&session.policies, MDN_USUAL_POLICIES);
    session.table = stdout;

    /* All are read first, so that a bad one is known at once. */
    struct mdn_alloc_trace *traces = mdn_zeroed(count, sizeof *traces);
    for (size_t i = 0; i < count; i++)
        traces[i] = mdn_alloc_trace_read(paths[i]);
    promise_output(session.json_path, paths);
    promise_output(session.html_path, paths);
    if (mdn_output_would_overwrite(session.json_path, session.html_path))
        mdn_command_misused("--json and --html need a file each");
    for (size_t i = 0; i < session.allocators.count; i++)
        mdn_student_add(&session.policies, session.allocators.at[i], session.compiler_flags);
    for (size_t i = 0; i < session.policies.count; i++)
        session.policies.items[i].options.alignment = session.alignment;

    session.results = mdn_needed(json_array());
    session.page_traces = mdn_needed(json_array());
    for (size_t i = 0; i < count; i++) {
        replay_trace(&traces[i]);
        mdn_alloc_trace_destroy(&traces[i]);
        if (count > 1)
            fputc('\n', session.table);
    }
    if (count > 1)
        mdn_replay_table_summarize(session.table, session.results, &session.policies);
    mdn_cli_flush();

    json_t *document =
        mdn_needed(json_pack("{si so}", "version", JSON_VERSION, "results", session.results));
    write_output(session.json_path, write_json, document);
    write_output(session.html_path, mdn_replay_page_write, session.page_traces);
    free(session.policies.items);
    free(traces);
    return session.has_failure ? EXIT_CHECK_FAILED : EXIT_SUCCESS;
}

const struct mdn_command mdn_command_replay = {
    .name = "replay",
    .summary = "Compare allocation policies on traces",
    .usage = "TRACE... [--policy NAME] [--allocator FILE] [--json FILE] [--html FILE] [OPTIONS]",
    .description =
        "Runs .rep and .script traces on the policies of midden/region.h, checks every block,\n"
        "and prints utilization, throughput and the slowest request. Traces may be compressed\n"
        "with gzip or xz. A file named - is standard input or output.\n"
        "\n"
        "Your own allocator for the CS:APP malloc lab or for CS107 is compiled with cc, or $CC,\n"
        "and gets the same checks and figures.\n",
    .options = options,
    .main = replay,
};
