#include "check/channel.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "check/reporter.h"
#include "os/mappings.h"
#include "os/memory.h"
#include "os/print.h"
#include "os/thread.h"

struct mdn_check_options mdn_check_options = MDN_CHECK_DEFAULTS;
enum mdn_build mdn_channel_build;
void (*mdn_channel_last_words)(void);

/* The linker defines these. threads.c puts the functions at which stacks end in that section. */
extern MDN_HIDDEN const char library_start[] __asm__("__ehdr_start");
extern MDN_HIDDEN const char entries_start[] __asm__("__start_mdn_entries");
extern MDN_HIDDEN const char entries_end[] __asm__("__stop_mdn_entries");

static struct mdn_mailbox *mailbox;
static uint32_t own_module;
static int first_process_id; /* a child of fork may hold a copy of its output */

/* Appends to the items. */
static bool ask_for(enum mdn_wanted_listing listing, struct mdn_array *items, size_t item_bytes)
{
    struct mdn_sender sender = mdn_mailbox_new_sender(mailbox);
    struct mdn_question question = {MDN_QUESTION_TAG, mdn_mailbox_caller(mailbox), listing};
    uint64_t count = 0;
    mdn_mailbox_write(&sender, &question, sizeof question);
    if (!mdn_mailbox_read(&sender, &count, sizeof count) || count == MDN_NO_LISTING ||
        !mdn_array_reserve(items, items->count + count + 1, item_bytes) ||
        !mdn_mailbox_read(&sender, (char *)items->items + items->count * item_bytes,
                          count * item_bytes))
        return false;
    items->count += count;
    return true;
}

static bool ask_for_mappings(struct mdn_array *mappings)
{
    mappings->count = 0;
    return ask_for(MDN_LISTING_OF_MAPPINGS, mappings, sizeof(struct mdn_mapping));
}

static bool ask_for_kernel_words(struct mdn_array *words)
{
    return ask_for(MDN_LISTING_OF_KERNEL_WORDS, words, sizeof(uintptr_t));
}

void mdn_channel_start(enum mdn_build build)
{
    static const struct mdn_proc_proxy command = {ask_for_mappings, ask_for_kernel_words};
    mdn_channel_build = build;
    first_process_id = mdn_os_process_id();
    size_t count;
    struct mdn_origin here = mdn_origin_here();
    const mdn_frame *frames = mdn_stack_frames(mdn_stack_capture(&here, 1), &count);
    own_module = count ? mdn_frame_module(frames[0]) : 0;

    struct mdn_check_options *options = &mdn_check_options;
    const char *address =
        mdn_mailbox_find(MDN_CHECK_VARIABLE, options->words, MDN_COUNT(options->words));
    if (!address)
        return;
    mailbox = mdn_mailbox_attach(address);
    mdn_proc_proxy = &command;
    options->alignment = UINT64_C(1) << mdn_log2(mdn_min(options->alignment, 16) | 1);
}

const char *mdn_channel_library_path(void)
{
    return mdn_stack_module(own_module).path;
}

uint32_t mdn_channel_own_module(void)
{
    return own_module;
}

bool mdn_channel_is_alone(void)
{
    return mdn_channel_build != MDN_BUILD_PLAIN && !(mailbox && mdn_mailbox_has_reader(mailbox));
}

static void put(struct mdn_report *report, const void *data, size_t bytes)
{
    if (report->reporter.process_id)
        mdn_companion_write(&report->reporter, data, bytes);
    else
        mdn_mailbox_write(&report->sender, data, bytes);
}

static void put_text(struct mdn_report *report, const char *text)
{
    uint32_t length = (uint32_t)strlen(text);
    put(report, &length, sizeof length);
    put(report, text, length);
}

static void greet(struct mdn_report *report)
{
    report->connected = true;
    struct mdn_range entries = {(uintptr_t)entries_start - (uintptr_t)library_start,
                                (uintptr_t)entries_end - (uintptr_t)library_start};
    struct mdn_greeting greeting = {.version = MDN_CHECK_VERSION,
                                    .module_count = mdn_stack_module_count(),
                                    .own_module = own_module,
                                    .entries = entries,
                                    .caller = mdn_mailbox_caller(mailbox),
                                    .process_id = mdn_os_process_id(),
                                    .thread_id = mdn_os_thread_id(),
                                    .build = (uint8_t)mdn_channel_build};
    strncpy(greeting.program, program_invocation_short_name, sizeof greeting.program - 1);
    put(report, &greeting, sizeof greeting);
    for (uint32_t module = 1; module <= greeting.module_count; module++) {
        put_text(report, mdn_stack_module(module).path);
        put_text(report, mdn_stack_module(module).build_id);
    }
}

void mdn_report_begin(struct mdn_report *report)
{
    *report = (struct mdn_report){0};
    if (mailbox && mdn_mailbox_has_reader(mailbox)) {
        report->sender = mdn_mailbox_new_sender(mailbox);
        greet(report);
    }
}

/* NULL if it is no finding. */
static const char *brief_words(const struct mdn_record *record)
{
    static const char *const findings[MDN_RECORD_TYPES] = {
        [MDN_RECORD_FAULT] = "a bad access",
        [MDN_RECORD_CALL] = "a bad access",
        [MDN_RECORD_DAMAGE] = "a bad access",
        [MDN_RECORD_FRESH_POINTER] = "a bad access",
        [MDN_RECORD_FREED_POINTER] = "a bad access",
        [MDN_RECORD_UNSET_VALUE] = "a use of an uninitialised value",
        [MDN_RECORD_UNSET_BYTES] = "a use of an uninitialised value",
        [MDN_RECORD_DOUBLE_FREE] = "a bad free",
        [MDN_RECORD_INTERIOR_FREE] = "a bad free",
        [MDN_RECORD_FOREIGN_FREE] = "a bad free",
        [MDN_RECORD_MISMATCHED_FREE] = "a bad free",
        [MDN_RECORD_WRONG_SIZE] = "a bad free",
        [MDN_RECORD_OVERLAP] = "a copy that overlaps",
        [MDN_RECORD_WILD_ACCESS] = "a bad pointer",
        [MDN_RECORD_STACK_OVERFLOW] = "a bad pointer",
        [MDN_RECORD_STACK_SMASHED] = "a bad pointer",
        [MDN_RECORD_LOST] = "a leak",
    };
    return findings[record->type];
}

static void print_briefly(const struct mdn_record *record, const char *what)
{
    size_t count, outside = 0;
    uint32_t stack = record->stacks[MDN_ACCESS_STACK];
    const mdn_frame *frames =
        mdn_stack_frames(stack ? stack : record->stacks[MDN_ALLOCATION_STACK], &count);
    while (outside < count && mdn_frame_module(frames[outside]) == own_module)
        outside++;
    mdn_frame frame = outside < count ? frames[outside] : (mdn_frame){0};
    mdn_print("%s in %s[%d], from %s+%#zx; `midden check` is out of reach, or it would say more",
              what, program_invocation_short_name, mdn_os_process_id(),
              mdn_stack_module(mdn_frame_module(frame)).path, (size_t)mdn_frame_offset(frame));
}

/* The program's own rules are sent only if there are leaks, which they must come before. */
static bool needs_reporter(const struct mdn_record *record)
{
    return brief_words(record) || record->type == MDN_RECORD_RULES ||
           record->type == MDN_RECORD_TRACE ||
           (record->type == MDN_RECORD_SIGNALLED &&
            (record->signal == SIGABRT || record->signal == SIGFPE || record->signal == SIGILL));
}

static void start_reporter(struct mdn_report *report)
{
    struct mdn_companion reporter;
    if (mdn_reporter_start(&reporter, mdn_channel_library_path())) {
        report->reporter = reporter;
        greet(report);
    }
}

void mdn_report_add(struct mdn_report *report, const struct mdn_record *record)
{
    if (!report->connected && !report->has_finding && mdn_channel_is_alone() &&
        needs_reporter(record))
        start_reporter(report);
    const char *what = brief_words(record);
    report->has_finding |= what != NULL;
    if (!report->connected) {
        if (what)
            print_briefly(record, what);
        return;
    }
    put(report, record, sizeof *record);
    for (size_t role = 0, count; role < MDN_STACK_ROLES; role++) {
        const mdn_frame *frames = mdn_stack_frames(record->stacks[role], &count);
        put(report, &(uint32_t){(uint32_t)count}, sizeof(uint32_t));
        put(report, frames, count * sizeof *frames);
    }
}

void mdn_report_add_text(struct mdn_report *report, const char *text, size_t bytes)
{
    if (report->connected)
        put(report, text, bytes);
}

enum mdn_verdict mdn_report_end(struct mdn_report *report)
{
    mdn_report_add(report, &(struct mdn_record){.type = MDN_RECORD_END});
    struct mdn_reply *reply = &report->reply;
    bool is_answered =
        report->reporter.process_id
            ? mdn_companion_finish(&report->reporter, reply, sizeof *reply)
            : report->connected && mdn_mailbox_read(&report->sender, reply, sizeof *reply);
    if (!is_answered)
        *reply = report->has_finding && mdn_channel_is_alone()
                     ? (struct mdn_reply){.order = MDN_ORDER_EXIT, .status = MDN_FINDINGS_STATUS}
                     : (struct mdn_reply){0};
    return report->reply.verdict == MDN_VERDICT_SUPPRESSED ? MDN_VERDICT_SUPPRESSED
                                                           : MDN_VERDICT_REPORTED;
}

/* Findings that have been reported, by open addressing. It is mapped apart, where its addresses
   hide no leak. The command drops the repeats that find no slot. */
enum { SLOTS = 4096, MOST_PROBES = 16 };

struct slot {
    uint64_t hash;
    size_t repeats;
    uint8_t verdict;
    struct mdn_record record;
};

static void *slots;

/* NULL if there is no room. A new slot is the caller's to fill. */
static struct slot *find_slot(const struct mdn_record *record, bool may_add, bool *is_new)
{
    struct slot *table = mdn_os_map_once(&slots, SLOTS * sizeof *table);
    bool is_before = record->address < record->block_start;
    uint64_t hash = (unsigned)record->ban << 10 | (unsigned)record->type << 2 |
                    (unsigned)record->is_fatal << 1 | is_before;
    for (size_t role = 0; role < MDN_STACK_ROLES; role++)
        hash = (hash << 21 ^ hash >> 43 ^ record->stacks[role]) * UINT64_C(0x9e3779b97f4a7c15);
    for (size_t i = 0; table && i < MOST_PROBES; i++) {
        struct slot *slot = &table[((hash >> 32) + i) % SLOTS];
        uint64_t found = mdn_load(&slot->hash);
        *is_new = !found && may_add &&
                  __atomic_compare_exchange_n(&slot->hash, &found, hash, false, __ATOMIC_RELAXED,
                                              __ATOMIC_RELAXED);
        if (*is_new || found == hash)
            return slot;
    }
    return NULL;
}

size_t mdn_channel_repeats(const struct mdn_record *record)
{
    const struct slot *slot = find_slot(record, false, &(bool){false});
    return slot ? mdn_load(&slot->repeats) : 0;
}

void mdn_channel_forget_findings(void)
{
    if (slots)
        mdn_os_discard((uintptr_t)slots, SLOTS * sizeof(struct slot));
}

void mdn_report_add_repeats(struct mdn_report *report)
{
    const struct slot *table = mdn_load_acquire(&slots);
    for (size_t i = 0; table && report->connected && i < SLOTS; i++) {
        struct mdn_record record = table[i].record;
        record.repeats = mdn_load(&table[i].repeats);
        if (record.repeats && record.type != MDN_RECORD_END)
            mdn_report_add(report, &record);
    }
}

/* What a program printed before its mistake helps to find that. */
static _Noreturn void stop_at_finding(int status)
{
    if (mdn_channel_is_alone()) {
        void (*last_words)(void) =
            __atomic_exchange_n(&mdn_channel_last_words, NULL, __ATOMIC_ACQ_REL);
        if (last_words)
            last_words();
        if (mdn_os_process_id() == first_process_id && ftrylockfile(stdout) == 0)
            fflush_unlocked(stdout);
    }
    mdn_os_exit(status);
}

enum mdn_verdict mdn_channel_report(const struct mdn_record *record)
{
    return mdn_channel_report_named(record, NULL);
}

enum mdn_verdict mdn_channel_report_named(const struct mdn_record *record, const char *variable)
{
    bool is_new = false;
    struct slot *slot = find_slot(record, true, &is_new);
    if (slot && !is_new) {
        __atomic_add_fetch(&slot->repeats, 1, __ATOMIC_RELAXED);
        return (enum mdn_verdict)mdn_load(&slot->verdict);
    }
    struct mdn_report report;
    struct mdn_record named = *record;
    named.text_bytes = variable ? strlen(variable) : 0;
    mdn_report_begin(&report);
    mdn_report_add(&report, &named);
    mdn_report_add_text(&report, variable, named.text_bytes);
    enum mdn_verdict verdict = mdn_report_end(&report);
    if (slot) {
        slot->record = *record;
        mdn_store(&slot->verdict, (uint8_t)verdict);
    }
    if (report.reply.order == MDN_ORDER_TRAP)
        raise(SIGTRAP);
    else if (report.reply.order == MDN_ORDER_EXIT)
        stop_at_finding(report.reply.status);
    return verdict;
}
