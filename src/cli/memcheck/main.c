/* midden-memcheck: the checker behind valgrind's command line.

   valgrind lives inside each process, so each has its own log, its own count of errors and its own
   exit status. Here one command keeps those for all of them, and tells each what status to end
   with. So a child that is meant to crash does not fail its parent. */
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli/channel/check_server.h"
#include "cli/common/clock.h"
#include "cli/common/text.h"
#include "cli/launch/status.h"
#include "cli/memcheck/log.h"

enum {
    /* The least with which every program of tests/sweep runs. With 4, an assertion of zstd's fails.
     */
    DEFAULT_ALIGNMENT = 8,
    /* valgrind's manual: errors are the same if their top four frames are. */
    TELLING_FRAMES = 4,
    PATIENCE_MS = 2000,
    /* Errors are numbered by their place among the findings, and leaks from here. */
    FIRST_LEAK_NUMBER = 1 << 28,
};

static struct mdn_findings findings = {.suppressions.failure_status = MDN_MEMCHECK_EXIT_REFUSED,
                                       .options = MDN_CHECK_DEFAULTS,
                                       .hides_wrappers = true,
                                       .telling_frames = TELLING_FRAMES};
static struct mdn_server server;
static struct mdn_sink *shared_text, *shared_xml;
static uint64_t start_ns;

static bool is_first(const struct mdn_process *process)
{
    return process == findings.all_processes.at[0];
}

static bool is_silent(const struct mdn_process *process)
{
    return mdn_memcheck.silences_forks && process->is_forked;
}

static bool is_talkative(void)
{
    return mdn_memcheck.verbosity > 0 && !mdn_memcheck.writes_xml;
}

/* Its id in our namespace, or 0. */
static pid_t find_sender(const struct mdn_message *message)
{
    const struct mdn_greeting *greeting = &message->greeting;
    if (mdn_inbox_is_mapped_by(&server.inbox, greeting->process_id,
                               greeting->caller.mailbox_address))
        return greeting->process_id;
    return mdn_inbox_find_process(&server.inbox, greeting->caller);
}

static int parent_of(const struct mdn_news *news)
{
    char id[16];
    if (is_first(news->process) && !server.is_debugged)
        return getppid();
    return mdn_status_field(news->process->pid, "PPid", id, sizeof id) ? (int)strtol(id, NULL, 10)
                                                                       : 0;
}

static struct mdn_log *log_of(const struct mdn_news *news)
{
    struct mdn_process *process = news->process;
    if (process->listeners_data)
        return process->listeners_data;
    struct mdn_log *log = process->listeners_data = mdn_zeroed(1, sizeof *log);
    *log = (struct mdn_log){process,    parent_of(news), shared_text,
                            shared_xml, start_ns,        .last_thread = 1};
    mdn_list_push(&log->threads, process->pid);
    if (!log->text)
        log->text = mdn_sink_open_for(mdn_memcheck.log, process->pid);
    if (!log->xml && mdn_memcheck.writes_xml)
        log->xml = mdn_sink_open_for(mdn_memcheck.xml, process->pid);
    if (log->xml && (log->xml->is_per_process || is_first(process)))
        mdn_xml_begin(log);
    if (process->is_forked && log->text->is_per_process && is_talkative())
        mdn_text_preamble(log);
    return log;
}

static void flush(struct mdn_log *log)
{
    mdn_sink_flush(log->text);
    if (log->xml)
        mdn_sink_flush(log->xml);
}

static void close_log(struct mdn_log *log)
{
    flush(log);
    if (log->xml && log->xml->is_per_process) {
        mdn_xml_end(log, &findings);
        mdn_sink_close(log->xml);
        log->xml = NULL;
    }
    if (log->text->is_per_process)
        mdn_sink_close(log->text);
    log->text = NULL;
}

/* From 1, as valgrind numbers them. */
static size_t thread_of(struct mdn_log *log, const struct mdn_news *news)
{
    int id = news->message ? news->message->greeting.thread_id : log->process->pid;
    size_t at = 0;
    while (at < log->threads.count && log->threads.at[at] != id)
        at++;
    if (at == log->threads.count)
        mdn_list_push(&log->threads, id);
    return at + 1;
}

static bool fits_any(const char *text, const char *globs)
{
    for (size_t length; globs && *globs; globs += length + (globs[length] == ',')) {
        length = strcspn(globs, ",");
        if (mdn_text_fits_glob(text, globs, length, true))
            return true;
    }
    return false;
}

static bool is_skipped(const struct mdn_process *process)
{
    if (is_first(process) && !process->has_called_exec)
        return false;
    bool is_named = fits_any(process->path, mdn_memcheck.skipped_paths);
    for (const char **word = process->arguments; word && *word && word[1]; word++)
        is_named |= fits_any(word[1], mdn_memcheck.skipped_arguments);
    return is_named || !mdn_memcheck.follows_exec;
}

static void on_start(struct mdn_news *news)
{
    if (is_skipped(news->process)) {
        news->reply.order = MDN_ORDER_LEAVE;
        news->process->has_ended = !news->process->listeners_data;
        return;
    }
    struct mdn_log *log = log_of(news);
    if (is_talkative())
        mdn_text_preamble(log);
    if (mdn_memcheck.unmet && is_first(news->process) && !news->process->has_called_exec) {
        /* Scripts take any output of a quiet run for a failure, so only a person is told. */
        if (mdn_memcheck.verbosity > 0)
            mdn_text_line(log, "%s", mdn_memcheck.unmet);
        else if (isatty(STDERR_FILENO))
            fprintf(stderr, "%s\n", mdn_memcheck.unmet);
    }
    if (mdn_memcheck.track_fds) {
        free(log->inherited.at);
        log->inherited = mdn_descriptors_of(find_sender(news->message));
    }
    flush(log);
}

static void order_exit(struct mdn_news *news)
{
    news->reply.order = MDN_ORDER_EXIT;
    news->reply.status = (uint8_t)mdn_memcheck.error_status;
}

static void put_error(struct mdn_log *log, const struct mdn_memcheck_error *error,
                      const struct mdn_finding *finding, size_t number, size_t thread)
{
    log->without_lines =
        log->without_lines ? log->without_lines : mdn_gaps_module_without_lines(finding);
    if (log->xml) {
        mdn_xml_error(log, error, number, thread);
        return;
    }
    if (thread != log->last_thread)
        mdn_text_line(log, "Thread %zu:", log->last_thread = thread);
    mdn_text_error(log, error);
}

static void on_error(struct mdn_news *news, const struct mdn_finding *finding)
{
    if (mdn_memcheck.traps)
        news->reply.order = MDN_ORDER_TRAP;
    else if (mdn_memcheck.exits_on_first_error)
        order_exit(news);
    if (is_silent(news->process))
        return;
    struct mdn_log *log = log_of(news);
    struct mdn_memcheck_error error = mdn_memcheck_translate(finding);
    put_error(log, &error, finding, (size_t)(finding - findings.found.at), thread_of(log, news));
    if (news->reply.order == MDN_ORDER_EXIT) {
        mdn_text_line(log, "Exit program on first error (--exit-on-first-error=yes)");
        log->was_stopped = true;
    }
    flush(log);
}

static void on_death(struct mdn_news *news, const struct mdn_death *death)
{
    /* A quiet valgrind speaks only of the signals that the kernel raised for a fault. */
    bool is_fault = mdn_signal_is_crash(death->record.signal) && death->record.signal != SIGABRT;
    if (is_silent(news->process))
        return;
    struct mdn_log *log = log_of(news);
    if (log->xml && (log->xml->is_per_process || is_first(news->process)))
        mdn_xml_death(log, death, thread_of(log, news));
    if (is_talkative() || is_fault)
        mdn_text_death(log, death);
    flush(log);
}

static bool is_inherited(const struct mdn_log *log, struct mdn_descriptor descriptor)
{
    /* A fork has what its parent had, and of that we know what the first process had. */
    const struct mdn_log *started =
        log->process->is_forked ? findings.all_processes.at[0]->listeners_data : log;
    for (size_t i = 0; i < started->inherited.count; i++)
        if (started->inherited.at[i].number == descriptor.number)
            return started->inherited.at[i].target == descriptor.target;
    return false;
}

static struct mdn_backtrace origin_of(int descriptor, const struct mdn_message *message)
{
    for (size_t i = 0; i < message->records.count; i++) {
        const struct mdn_sent_record *sent = &message->records.at[i];
        if (sent->record.type == MDN_RECORD_DESCRIPTOR &&
            sent->record.address == (uint64_t)descriptor)
            return mdn_frames_name(findings.symbols, message, sent->stacks[MDN_ALLOCATION_STACK]);
    }
    return (struct mdn_backtrace){0};
}

static void put_descriptors(struct mdn_log *log, const struct mdn_message *message)
{
    struct mdn_descriptors open = mdn_descriptors_of(find_sender(message));
    size_t standard = 0;
    for (size_t i = 0; i < open.count; i++)
        standard += open.at[i].number <= STDERR_FILENO;
    size_t listed =
        mdn_memcheck.track_fds == MDN_TRACK_FDS_ALL ? open.count : open.count - standard;
    if (listed || is_talkative())
        mdn_text_line(log, "FILE DESCRIPTORS: %zu open (%zu std) at exit.", open.count, standard);
    for (size_t i = 0; i < listed; i++) {
        struct mdn_backtrace origin = origin_of(open.at[i].number, message);
        mdn_text_descriptor(log, open.at[i], !origin.count && is_inherited(log, open.at[i]),
                            &origin);
        free(origin.at);
    }
    free(open.at);
}

static void put_losses(struct mdn_log *log, const struct mdn_losses *losses)
{
    static size_t number = FIRST_LEAK_NUMBER;
    struct mdn_process *process = log->process;
    for (size_t i = 0; i < losses->records.count; i++) {
        const struct mdn_loss *loss = &losses->records.at[i];
        if (loss->rule) {
            mdn_process_note_suppression(process, loss->rule);
            process->suppressed_errors += mdn_loss_is_error(loss);
            process->suppressed_contexts += mdn_loss_is_error(loss);
        } else if (mdn_loss_is_shown(loss)) {
            struct mdn_memcheck_error error =
                mdn_memcheck_translate_leak(&loss->leak, i + 1, losses->records.count);
            put_error(log, &error, &loss->leak, number++, 1);
        }
    }
}

static bool was_searched(const struct mdn_message *message)
{
    for (size_t i = 0; i < message->records.count; i++)
        if (message->records.at[i].record.type == MDN_RECORD_UNSEARCHED)
            return false;
    return findings.options.finds_leaks;
}

static void put_notes(struct mdn_log *log, bool is_unsearched)
{
    const struct mdn_record *totals = &log->process->totals;
    if (log->without_lines)
        mdn_text_line(log, "For files and lines, build %s with -g", log->without_lines);
    if (totals->misaligned_blocks && mdn_memcheck.bounds == MDN_BOUNDS_EXACT_AFTER)
        mdn_text_line(log,
                      "--exact misaligned %s blocks; if the program cannot bear that, leave it out",
                      mdn_memcheck_number(totals->misaligned_blocks));
    char *gaps =
        mdn_gaps_describe(&findings, totals->blocks - totals->guarded_blocks, is_unsearched);
    mdn_text_line(log, "Not looked at: %s", gaps);
    free(gaps);
}

static void put_ending(struct mdn_log *log, const struct mdn_message *message,
                       const struct mdn_losses *losses)
{
    const struct mdn_record *totals = &log->process->totals;
    bool has_losses = was_searched(message),
         is_unsearched = !has_losses && findings.options.finds_leaks;
    if (mdn_memcheck.track_fds)
        put_descriptors(log, message);
    if (log->xml && (log->xml->is_per_process || is_first(log->process)))
        mdn_xml_status(log, "FINISHED");
    if (is_talkative())
        mdn_text_heap_summary(
            log, has_losses ? losses->in_use
                            : (struct mdn_amount){totals->live_bytes, totals->live_blocks});
    put_losses(log, losses);
    if (is_unsearched)
        mdn_text_line(log, "Leaks were not sought: a thread could not be stopped, /proc could not "
                           "be read, or the process ended inside malloc");
    if (is_talkative() && has_losses)
        mdn_text_leak_summary(log, losses);
    if (is_talkative())
        put_notes(log, is_unsearched);
    if (is_talkative() || (mdn_memcheck.lists_errors && !log->xml))
        mdn_text_error_summary(log, &findings);
}

static bool has_errors(const struct mdn_process *process)
{
    const struct mdn_log *log = process->listeners_data;
    return process->errors.count || (log && log->leak_errors);
}

static void on_heap(struct mdn_news *news)
{
    /* The program has asked for a search through LeakSanitizer's hook, which valgrind lacks. */
    if (!news->process->has_ended) {
        news->reply.verdict = MDN_VERDICT_SUPPRESSED;
        return;
    }
    struct mdn_losses losses = mdn_losses_gather(&findings, news->message);
    size_t leak_errors = 0;
    for (size_t i = 0; i < losses.records.count; i++)
        leak_errors += !losses.records.at[i].rule && mdn_loss_is_error(&losses.records.at[i]);
    if (!is_silent(news->process)) {
        struct mdn_log *log = log_of(news);
        log->leak_errors = leak_errors;
        put_ending(log, news->message, &losses);
        close_log(log);
    }
    mdn_losses_release(&losses);
    if ((leak_errors || has_errors(news->process)) && mdn_memcheck.error_status)
        order_exit(news);
}

/* For a process that sent no totals. valgrind says nothing of those. */
static void abandon(struct mdn_log *log)
{
    if (log->xml && (log->xml->is_per_process || is_first(log->process)))
        mdn_xml_status(log, "FINISHED");
    if (is_talkative() && !log->was_stopped)
        mdn_text_line(log,
                      "Not searched for leaks: it was killed, is still running, or went on by exec "
                      "to a program that %s",
                      mdn_memcheck.follows_exec ? "is not checked"
                                                : "only --trace-children=yes would check");
    if (is_talkative())
        mdn_text_error_summary(log, &findings);
    close_log(log);
}

static void finish(int wait_status)
{
    for (size_t i = 0; i < findings.all_processes.count; i++) {
        struct mdn_log *log = findings.all_processes.at[i]->listeners_data;
        if (log && log->text)
            abandon(log);
    }
    if (shared_xml && findings.all_processes.count) {
        mdn_xml_end(findings.all_processes.at[0]->listeners_data, &findings);
        mdn_sink_close(shared_xml);
    }
    if (!is_talkative() && wait_status && findings.misaligned_blocks &&
        mdn_memcheck.bounds == MDN_BOUNDS_EXACT_AFTER && !findings.found.count)
        fputs("midden-memcheck: --exact misaligned some blocks, which may be why it failed\n",
              stderr);
    if (!findings.all_processes.count)
        fputs("midden-memcheck: the program never reported, so it was not checked\n", stderr);
    if (findings.lost_reports)
        fprintf(stderr, "midden-memcheck: %zu reports were cut short, so errors may be missing\n",
                findings.lost_reports);
}

static void apply_options(void)
{
    for (size_t i = 0; i < mdn_memcheck.rule_files.count; i++)
        mdn_suppressions_read(&findings.suppressions, mdn_memcheck.rule_files.at[i]);
    findings.symbols = mdn_symbols_create();
    findings.listener = (struct mdn_listener){on_start, on_error, on_death, on_heap, NULL};
    findings.ignored_kinds = (unsigned)!mdn_memcheck.shows_mismatched_frees
                             << MDN_KIND_MISMATCHED_FREE;

    struct mdn_check_options *checker = &findings.options;
    checker->guards_all = checker->classifies_all_blocks = true;
    checker->alignment = DEFAULT_ALIGNMENT;
    mdn_set_bounds(checker, mdn_memcheck.bounds, mdn_min(mdn_memcheck.alignment, 16));
    checker->follows_exec = mdn_memcheck.follows_exec;
    checker->tracks_descriptors = mdn_memcheck.track_fds != MDN_TRACK_FDS_NO;
    checker->finds_leaks = mdn_memcheck.leak_check == MDN_LEAK_CHECK_FULL ||
                           (mdn_memcheck.leak_check == MDN_LEAK_CHECK_SUMMARY && is_talkative());
    checker->depth =
        mdn_min(mdn_max(mdn_max(mdn_memcheck.frames, TELLING_FRAMES), findings.suppressions.depth),
                MDN_STACK_MOST_FRAMES);

    struct rlimit limit;
    if (mdn_memcheck.main_stack_bytes && getrlimit(RLIMIT_STACK, &limit) == 0) {
        limit.rlim_cur =
            mdn_min(mdn_max(mdn_memcheck.main_stack_bytes, MDN_CLI_STACK_BYTES), limit.rlim_max);
        setrlimit(RLIMIT_STACK, &limit);
    }
}

static int run(int argc, char **argv)
{
    (void)argc;
    mdn_cli_name = "midden-memcheck";
    mdn_memcheck_read_options(argv);
    apply_options();
    struct mdn_program program = mdn_program_find_for_study(mdn_memcheck.program);
    shared_text = mdn_sink_open_shared(mdn_memcheck.log);
    shared_xml = mdn_memcheck.writes_xml ? mdn_sink_open_shared(mdn_memcheck.xml) : NULL;
    start_ns = mdn_clock_ns(CLOCK_MONOTONIC);
    struct mdn_ending ending = mdn_server_run(&server, &findings, &program);
    for (int ms = 0; ms < PATIENCE_MS && mdn_server_has_clients(&server); ms++)
        usleep(1000);
    mdn_server_stop(&server);
    if (WIFSIGNALED(ending.wait_status))
        mdn_findings_note_death(&findings, WTERMSIG(ending.wait_status));
    finish(ending.wait_status);

    /* It has this status already, unless it ended where the checker could not see. */
    if (WIFEXITED(ending.wait_status) && mdn_memcheck.error_status &&
        findings.all_processes.count && has_errors(findings.all_processes.at[0]))
        return (uint8_t)mdn_memcheck.error_status;
    if (!ending.wait_status && mdn_sink_has_failed())
        return MDN_EXIT_OWN_FAILURE;
    mdn_launch_end_likewise(ending);
}

int main(int argc, char **argv)
{
    return mdn_cli_start(run, argc, argv);
}
