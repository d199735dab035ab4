/* The kernel counts the resident bytes of each mapping, in smaps (proc(5)), so the parts add up to
   what `ps` shows. But it merges anonymous neighbours into one mapping. So each range that is known
   claims its own pages, and what is left of a mapping goes by where and what the mapping is. */
#include "profile/resident.h"

#include <string.h>

#include "heap/heap.h"
#include "heap/mappings.h"
#include "os/file.h"
#include "os/host.h"
#include "os/mappings.h"
#include "os/memory.h"
#include "profile/ledger.h"
#include "world/stop.h"

struct claim {
    struct mdn_range range;
    enum mdn_resident_part part;
    bool is_stack; /* which also has all of its mapping that is below the range */
};

struct measure {
    uint64_t *parts;
    struct mdn_array claims;
    size_t first_claim; /* those before it end below the mapping */
    struct mdn_page_survey survey;
    /* The mapping that is being read. */
    struct mdn_range range;
    enum mdn_resident_part unclaimed;
    uint64_t resident_bytes;
};

static struct mdn_range disowned;

void mdn_resident_disown(struct mdn_range mapping)
{
    disowned = mapping;
}

/* With no memory to note a claim, its pages count as the program's. */
static void add_claim(struct measure *measure, struct claim claim)
{
    struct claim *claims = measure->claims.items;
    struct claim *last = measure->claims.count ? &claims[measure->claims.count - 1] : NULL;
    if (last && last->range.end == claim.range.start && last->part == claim.part && !claim.is_stack)
        last->range.end = claim.range.end;
    else if (claim.range.start < claim.range.end)
        mdn_array_push(&measure->claims, &claim, sizeof claim);
}

static void claim_for_profiler(struct mdn_range mapping, void *measure)
{
    add_claim(measure, (struct claim){mapping, MDN_RESIDENT_PROFILER, false});
}

static void claim_for_metadata(struct mdn_range mapping, void *measure)
{
    if (!mdn_range_holds(mdn_heap_range(), mapping.start))
        add_claim(measure, (struct claim){mapping, MDN_RESIDENT_METADATA, false});
}

static void list_claims(struct measure *measure)
{
    uintptr_t ledger = (uintptr_t)mdn_ledger();
    claim_for_profiler((struct mdn_range){ledger, ledger + sizeof(struct mdn_ledger)}, measure);
    claim_for_profiler(disowned, measure);
    mdn_heap_each_mapping(claim_for_metadata, measure);
    for (const struct mdn_span *span = mdn_span_after(NULL); span; span = mdn_span_after(span)) {
        struct mdn_range pages = {span->start, span->start + mdn_span_bytes(span)};
        if (span->tag >= MDN_TAG_PRECISE && span->tag < MDN_TAG_GC)
            add_claim(measure, (struct claim){pages, MDN_RESIDENT_PRECISE_HEAPS, false});
    }
    const struct mdn_array *segments = &mdn_world_census()->objects.segments;
    for (size_t i = 0; i < segments->count; i++) {
        struct mdn_range data = ((const struct mdn_segment *)segments->items)[i].range;
        bool is_ours = mdn_range_holds(data, (uintptr_t)&mdn_map);
        add_claim(
            measure,
            (struct claim){data, is_ours ? MDN_RESIDENT_PROFILER : MDN_RESIDENT_GLOBALS, false});
    }
    for (const struct mdn_thread *thread = mdn_thread_first(); thread; thread = thread->next) {
        uintptr_t top = thread->thread_pointer ? mdn_thread_stack_top(thread) : 0;
        bool is_ours = mdn_load(&thread->state) == MDN_THREAD_HELPER;
        if (top && !mdn_range_holds(mdn_heap_range(), top - 1))
            add_claim(measure, (struct claim){{top - 1, top},
                                              is_ours ? MDN_RESIDENT_PROFILER : MDN_RESIDENT_STACKS,
                                              true});
    }
    /* The array is one of these, and must not move while they are visited. */
    enum { MOST_OWN_MAPPINGS = 2048 };
    mdn_array_reserve(&measure->claims, measure->claims.count + MOST_OWN_MAPPINGS,
                      sizeof(struct claim));
    mdn_os_each_own_mapping(claim_for_profiler, measure);
    mdn_array_sort(&measure->claims, sizeof(struct claim));
}

static void add_run(struct mdn_range pages, void *bytes)
{
    *(uint64_t *)bytes += pages.end - pages.start;
}

/* Returns what is left of these bytes of the mapping. */
static uint64_t meet_claims(struct measure *measure, uint64_t bytes)
{
    const struct claim *claims = measure->claims.items;
    struct mdn_range rest = measure->range;
    while (measure->first_claim < measure->claims.count &&
           claims[measure->first_claim].range.end <= rest.start)
        measure->first_claim++;
    for (size_t i = measure->first_claim;
         bytes && i < measure->claims.count && claims[i].range.start < rest.end; i++) {
        uintptr_t start = mdn_align_down(claims[i].range.start, mdn_os_page_bytes());
        uintptr_t end = mdn_align_up(claims[i].range.end, mdn_os_page_bytes());
        struct mdn_range part = {claims[i].is_stack ? rest.start : mdn_max(start, rest.start),
                                 mdn_min(end, rest.end)};
        if (part.start >= part.end)
            continue;
        uint64_t claimed = 0;
        measure->survey.data = &claimed;
        if (part.start == measure->range.start && part.end == measure->range.end)
            claimed = bytes;
        else
            mdn_os_each_written_run(&measure->survey, part);
        claimed = mdn_min(claimed, bytes);
        measure->parts[claims[i].part] += claimed;
        bytes -= claimed;
        rest.start = part.end;
    }
    return bytes;
}

/* As the collector's is, in a program that has libmidden beside libmidden-malloc. */
static bool is_in_other_heap(uintptr_t address)
{
    const struct mdn_host_client *client = mdn_load_acquire(&mdn_host->clients);
    for (; client; client = client->next)
        if (client->addresses && client->addresses != &mdn_map.claimed &&
            mdn_range_holds(*client->addresses, address))
            return true;
    return false;
}

/* "7f3a5c000000-7f3a5c021000 rw-p 00000000 00:00 0    [stack]" */
static void begin_mapping(struct measure *measure, char *line)
{
    measure->range.start = mdn_leading_number(mdn_next_field(&line, '-'), 16, 0);
    measure->range.end = mdn_leading_number(mdn_next_field(&line, ' '), 16, 0);
    const char *permissions = mdn_next_field(&line, ' ');
    bool has_file = !strstr(line, " 00:00 ");
    if (strchr(permissions, 's'))
        measure->unclaimed = MDN_RESIDENT_SHARED;
    else if (has_file && !strchr(permissions, 'w'))
        measure->unclaimed = MDN_RESIDENT_GLOBALS; /* which the loader relocated, then protected */
    else if (strstr(line, " [stack]"))
        measure->unclaimed = MDN_RESIDENT_STACKS;
    else if (mdn_range_holds(mdn_heap_range(), measure->range.start))
        measure->unclaimed = MDN_RESIDENT_HEAP;
    else if (is_in_other_heap(measure->range.start))
        measure->unclaimed = MDN_RESIDENT_OTHER_HEAPS;
    else
        measure->unclaimed = MDN_RESIDENT_MAPPINGS;
}

/* "Rss:     132 kB" */
static bool read_bytes(const char *line, const char *label, uint64_t *bytes)
{
    bool matches = strncmp(line, label, strlen(label)) == 0;
    if (matches)
        *bytes = mdn_leading_number(line + strlen(label), 10, 0) * MDN_KIB;
    return matches;
}

static void read_line(char *line, void *data)
{
    struct measure *measure = data;
    uint64_t own_bytes;
    if (*line < 'A' || *line > 'Z') {
        begin_mapping(measure, line);
    } else if (read_bytes(line, "Anonymous:", &own_bytes)) {
        if (measure->unclaimed == MDN_RESIDENT_SHARED)
            own_bytes = measure->resident_bytes;
        measure->parts[MDN_RESIDENT_FILES] += mdn_excess(measure->resident_bytes, own_bytes);
        own_bytes = meet_claims(measure, own_bytes);
        measure->parts[measure->unclaimed] += own_bytes;
    } else {
        read_bytes(line, "Rss:", &measure->resident_bytes);
    }
}

static void read_peak(char *line, void *bytes)
{
    read_bytes(line, "VmHWM:", bytes);
}

void mdn_resident_measure(uint64_t parts[MDN_RESIDENT_PARTS])
{
    struct measure measure = {.parts = parts, .survey.visit = add_run};
    uint64_t bytes = 0, peak_bytes = 0;
    mdn_os_each_line("/proc/thread-self/status", read_peak, &peak_bytes);
    mdn_os_page_survey_begin(&measure.survey);
    list_claims(&measure);
    if (mdn_os_each_line("/proc/thread-self/smaps", read_line, &measure) != 0)
        memset(parts, 0, MDN_RESIDENT_PARTS * sizeof *parts);
    mdn_os_page_survey_end(&measure.survey);
    mdn_array_destroy(&measure.claims);
    mdn_array_destroy(&measure.survey.answers);

    struct mdn_ledger *ledger = mdn_ledger();
    for (size_t i = 0; i < MDN_RESIDENT_PARTS; i++)
        bytes += parts[i];
    if (bytes)
        mdn_ledger_note_resident(ledger, bytes, peak_bytes, ledger->graph_phase > 1);
}
