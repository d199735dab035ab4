#include "cli/reports/profile_words.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "cli/command.h"
#include "os/base.h"

/* Stacks and tables come to this much in many a small program, and code in a large one. */
#define UNREMARKABLE_BYTES (32 * MDN_MIB)
#define UNREMARKABLE_CODE_BYTES (64 * MDN_MIB)

static struct mdn_figure scaled(const char *sign, uint64_t count)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    struct mdn_figure figure;
    double value = (double)count;
    size_t unit = 0;
    for (; value >= 1024; unit++)
        value /= 1024;
    snprintf(figure.text, sizeof figure.text, "%s%.*f %s", sign, unit > 0, value, units[unit]);
    return figure;
}

struct mdn_figure mdn_figure_size(uint64_t bytes)
{
    return scaled("", bytes);
}

struct mdn_figure mdn_figure_change(int64_t bytes)
{
    return bytes < 0 ? scaled("-", -(uint64_t)bytes) : scaled(bytes ? "+" : "", (uint64_t)bytes);
}

struct mdn_figure mdn_figure_duration(uint64_t ns)
{
    struct mdn_figure figure;
    snprintf(figure.text, sizeof figure.text, ns < 1000000000 ? "%.2f ms" : "%.2f s",
             (double)ns / (ns < 1000000000 ? 1e6 : 1e9));
    return figure;
}

char *mdn_profile_title(const struct mdn_profile *profile)
{
    const struct mdn_profile_summary *summary = &profile->summary;
    struct mdn_figure time = mdn_figure_duration(summary->elapsed_ns);
    char when[64] = "";
    if (!summary->is_late)
        snprintf(when, sizeof when, " after %s", time.text);
    else if (summary->sample_bytes)
        snprintf(when, sizeof when, ", %s after sampling began", time.text);
    return mdn_cli_format("%s, process %" PRIu64 ": %s%s",
                          mdn_profile_text(profile, summary->program), summary->process_id,
                          mdn_digest_occasion(profile), when);
}

const char *mdn_profile_advice_on_stacks(const struct mdn_profile *profile)
{
    return profile->summary.is_late ? "`midden sample start` gives stacks to those that follow"
                                    : "`midden profile --sample 1` gives their stacks";
}

const struct mdn_resident_name mdn_resident_names[MDN_RESIDENT_PARTS] = {
    [MDN_RESIDENT_HEAP] = {"heap_bytes", "Heap", "the blocks of this report, and fragmentation"},
    [MDN_RESIDENT_PRECISE_HEAPS] = {"precise_heap_bytes", "Precise", "Midden's precise heaps"},
    [MDN_RESIDENT_METADATA] = {"metadata_bytes", "Metadata", "the heaps' own tables"},
    [MDN_RESIDENT_MAPPINGS] = {"mapping_bytes", "Mappings",
                               "what the program took by mmap or brk, as for pools of its own"},
    [MDN_RESIDENT_SHARED] = {"shared_bytes", "Shared", "shared memory, and files mapped shared"},
    [MDN_RESIDENT_STACKS] = {"stack_bytes", "Stacks", "threads' stacks"},
    [MDN_RESIDENT_GLOBALS] = {"global_bytes", "Globals", "the program's and libraries' variables"},
    [MDN_RESIDENT_FILES] = {"file_bytes", "Files", "code, and other files' unchanged pages"},
    [MDN_RESIDENT_PROFILER] = {"profiler_bytes", "Profiler",
                               "the rest of Midden, mostly this tool"},
    [MDN_RESIDENT_OTHER_HEAPS] =
        {"other_heap_bytes", "Collector",
         "the collected and precise heaps, which `midden profile` tells apart"},
};

static const char *advice_for(const char *program)
{
    return strncmp(basename(program), "python", strlen("python")) == 0
               ? " Python keeps small objects in arenas of its own, unless PYTHONMALLOC=malloc."
               : "";
}

static void warn_of_other_memory(struct mdn_caveats *caveats, const struct mdn_digest *report)
{
    const struct mdn_profile_summary *summary = &report->profile->summary;
    const char *advice = advice_for(mdn_profile_text(report->profile, summary->program));
    const uint64_t *parts = summary->resident_parts;
    size_t largest = MDN_RESIDENT_PRECISE_HEAPS;
    for (size_t part = largest; part < MDN_RESIDENT_PARTS; part++)
        largest = parts[part] > parts[largest] ? part : largest;
    uint64_t usual =
        UNREMARKABLE_BYTES + mdn_min(parts[MDN_RESIDENT_FILES], UNREMARKABLE_CODE_BYTES);
    uint64_t inside = parts[MDN_RESIDENT_HEAP], peak_inside = report->totals.peak_heap_bytes;
    if (parts[largest] && mdn_excess(summary->resident_bytes, inside) > mdn_max(inside, usual)) {
        mdn_list_push(caveats,
                      mdn_cli_format("Most of the memory is outside the heap that is profiled: %s "
                                     "of %s resident. The largest part, %s, is %s.%s",
                                     mdn_figure_size(summary->resident_bytes - inside).text,
                                     mdn_figure_size(summary->resident_bytes).text,
                                     mdn_figure_size(parts[largest]).text,
                                     mdn_resident_names[largest].meaning, advice));
    } else if (!summary->is_late && mdn_excess(summary->peak_resident_bytes, peak_inside) >
                                        mdn_max(peak_inside, usual)) {
        mdn_list_push(caveats,
                      mdn_cli_format("At its peak of %s resident, most of the memory was outside "
                                     "the heap, which never passed %s. `midden snapshot` at such a "
                                     "time shows where.%s",
                                     mdn_figure_size(summary->peak_resident_bytes).text,
                                     mdn_figure_size(peak_inside).text, advice));
    }
}

static char *describe_late_sampling(const struct mdn_profile_summary *summary)
{
    if (!summary->sample_bytes)
        return mdn_cli_format("No block has a stack, so blocks are named by their size. `midden "
                              "sample start %" PRIu64 "` gives stacks to those that follow.",
                              summary->process_id);
    return mdn_cli_format("Sampling %s. Blocks from other times are counted, but are in no site.",
                          summary->is_sampling ? "is still on" : "has been stopped");
}

struct mdn_caveats mdn_profile_caveats(const struct mdn_digest *report)
{
    const struct mdn_profile_summary *summary = &report->profile->summary;
    struct mdn_caveats caveats = {0};
    const char *about_holders = NULL;
    if (!report->has_holders && summary->occasion == MDN_AT_CHECKPOINT)
        about_holders = "The process was still running. For its holders, use `midden snapshot`.";
    else if (!report->has_holders)
        about_holders = "The process ended without a snapshot, so its holders are not known.";
    else if (!summary->is_whole)
        about_holders =
            "Some roots could not be searched, so blocks may be called lost that are not.";
    if (about_holders)
        mdn_list_push(&caveats, mdn_cli_format("%s", about_holders));
    if (report->base && report->has_holders && !report->compares_holders)
        mdn_list_push(&caveats,
                      mdn_cli_format("The base has no holders, so only sites are compared."));
    if (summary->is_late)
        mdn_list_push(&caveats, describe_late_sampling(summary));
    warn_of_other_memory(&caveats, report);
    return caveats;
}
