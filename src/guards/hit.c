#include "guards/hit.h"

#include <errno.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "os/companion.h"
#include "os/fault.h"
#include "os/memory.h"
#include "os/output.h"
#include "os/print.h"
#include "os/settings.h"
#include "os/side_stack.h"
#include "os/syscall.h"
#include "os/thread.h"
#include "stack/modules.h"

enum { LINE_BYTES = 480, MOST_LINES = 2 + MDN_HIT_STACKS * (1 + MDN_HIT_MOST_FRAMES) };

struct text {
    size_t length;
    char bytes[MOST_LINES * LINE_BYTES];
    char command[PATH_MAX];
};

/* One thread reports at a time, and owns this. */
static struct {
    int owners_process;
    struct mdn_side_stack stack;
    struct mdn_hit hit;
    const siginfo_t *info; /* these two are of a fault, and otherwise NULL */
    const ucontext_t *context;
    struct text *text;
} report;

__attribute__((format(printf, 1, 2))) static void add_line(const char *format, ...)
{
    char *line = report.text->bytes + report.text->length;
    int mark_length = snprintf(line, LINE_BYTES, MDN_HIT_MARK "%d]: ", report.owners_process);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line + mark_length, LINE_BYTES - (size_t)mark_length, format, arguments);
    va_end(arguments);
    size_t length = strlen(line);
    for (char *newline; (newline = memchr(line, '\n', length));)
        *newline = '?';
    line[length] = '\n';
    report.text->length += length + 1;
}

static uint32_t own_module(void)
{
    return mdn_frame_module(mdn_modules_place((uintptr_t)mdn_hit_report).frame);
}

/* Our own frames give way to the name of the call. */
static void add_stack(enum mdn_hit_stack role, struct mdn_guarded_stack stack)
{
    size_t count, first = 0;
    const mdn_frame *frames = mdn_stack_frames(stack.number, &count);
    if (count)
        add_line("%s %s", mdn_hit_stack_words[role], mdn_guarded_call_words[stack.call]);
    while (stack.call && first < count && mdn_frame_module(frames[first]) == own_module())
        first++;
    for (size_t i = first; i < count; i++) {
        struct mdn_module module = mdn_stack_module(mdn_frame_module(frames[i]));
        add_line("at %#zx %s %s", (size_t)mdn_frame_offset(frames[i]),
                 *module.build_id ? module.build_id : "-", module.path);
    }
}

static void compose(const struct mdn_hit *hit)
{
    const struct mdn_slot *slot = hit->slot;
    bool is_freed = hit->kind != MDN_HIT_DAMAGE && mdn_load(&slot->state) != MDN_SLOT_LIVE;
    report.text->length = 0;
    add_line("hit %d %s %#zx %zu %s %#zx %zu %s", MDN_HIT_VERSION, mdn_hit_kind_words[hit->kind],
             (size_t)hit->address, hit->damaged_bytes, is_freed ? "freed" : "live",
             (size_t)slot->block.start, (size_t)(slot->block.end - slot->block.start),
             program_invocation_short_name);
    add_stack(MDN_HIT_HAPPENED, hit->happened);
    add_stack(MDN_HIT_FREED, slot->freed);
    add_stack(MDN_HIT_ALLOCATED, slot->allocated);
    add_line("end");
}

/* In one write, since many processes may share the file. */
static bool write_to_log(const char *path)
{
    int log = mdn_host_allows(MDN_CALL_openat) ? mdn_os_open_log(path) : -EPERM;
    long written =
        log < 0 ? log : MDN_SYSCALL(write_log, log, report.text->bytes, report.text->length);
    if (log >= 0)
        MDN_SYSCALL(close, log);
    if (written == (long)report.text->length)
        mdn_print("%s[%d] has misused a guarded block; `midden report %s` says where",
                  program_invocation_short_name, report.owners_process, path);
    else
        mdn_print("cannot write to MIDDEN_GUARD_LOG, %s (errno %ld)", path,
                  written < 0 ? -written : ENOSPC);
    return written == (long)report.text->length;
}

static bool start_command(struct mdn_companion *command)
{
    /* An installed tree may have lib64/ or the like, where the build tree always has lib/. */
    const char *const folders[] = {MDN_INSTALLED_COMMANDS, "../bin"};
    char *const arguments[] = {"midden", "report", "--explain", NULL};
    const char *library = mdn_stack_module(own_module()).path;
    for (size_t i = 0; *library == '/' && i < MDN_COUNT(folders); i++) {
        snprintf(report.text->command, sizeof report.text->command, "%.*s/%s/midden",
                 (int)(strrchr(library, '/') - library), library, folders[i]);
        if (mdn_companion_start(command, report.text->command, arguments, environ))
            return true;
    }
    return false;
}

static bool have_command_explain(void)
{
    struct mdn_companion command;
    if (!start_command(&command))
        return false;
    mdn_companion_write(&command, report.text->bytes, report.text->length);
    return mdn_companion_finish(&command, &(char){0}, 1);
}

static void print_unnamed(void)
{
    mdn_print("%s[%d] has misused a guarded block; give these lines to `midden report`",
              program_invocation_short_name, report.owners_process);
    for (const char *line = report.text->bytes, *end;
         line < report.text->bytes + report.text->length; line = end + 1) {
        end = strchr(line, '\n');
        mdn_print("%.*s", (int)(end - line), line);
    }
}

static void describe_fault(struct mdn_hit *hit)
{
    struct mdn_fault fault = mdn_os_describe_fault(report.info, report.context);
    hit->kind = fault.action == MDN_FAULT_READ    ? MDN_HIT_READ
                : fault.action == MDN_FAULT_WRITE ? MDN_HIT_WRITE
                                                  : MDN_HIT_ACCESS;
    hit->happened.number = mdn_stack_capture(&fault.origin, MDN_HIT_MOST_FRAMES);
}

static void deliver(void)
{
    if (report.context)
        describe_fault(&report.hit);
    compose(&report.hit);
    if (!(*mdn_settings.guard_log ? write_to_log(mdn_settings.guard_log) : have_command_explain()))
        print_unnamed();
}

/* The others wait, since their faults would end the process in the middle of a report. The turn has
   the process's id, so that a fork does not leave it taken. */
static void take_turn_and_report(const struct mdn_hit *hit, const siginfo_t *info,
                                 const ucontext_t *context)
{
    uint64_t signals = mdn_os_block_signals();
    int self = mdn_os_process_id();
    while (__atomic_exchange_n(&report.owners_process, self, __ATOMIC_ACQUIRE) == self)
        mdn_os_sleep(10 * MDN_NS_PER_MS);
    report.hit = *hit;
    report.info = info;
    report.context = context;
    if (!hit->slot->is_reported &&
        ((!report.text && !(report.text = mdn_os_map(sizeof *report.text))) ||
         mdn_side_stack_run(&report.stack, deliver) != 0))
        mdn_print("a guarded block has been misused, and there is no memory to say more");
    hit->slot->is_reported = true;
    mdn_store_release(&report.owners_process, 0);
    mdn_os_restore_signals(signals);
}

void mdn_hit_report(const struct mdn_hit *hit)
{
    take_turn_and_report(hit, NULL, NULL);
}

void mdn_hit_report_fault(struct mdn_slot *slot, const siginfo_t *info, const ucontext_t *context)
{
    take_turn_and_report(&(struct mdn_hit){.slot = slot, .address = (uintptr_t)info->si_addr}, info,
                         context);
}
