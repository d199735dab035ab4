/* Keeping track of the processes that report. A program announces itself as it starts, so a sender
   that has not done so came from a fork. */
#include <string.h>

#include "cli/analysis/findings/findings.h"
#include "cli/command.h"
#include "cli/common/text.h"

struct mdn_process *mdn_process_of(struct mdn_findings *findings, const struct mdn_message *message)
{
    int pid = message->greeting.process_id;
    const char *program = mdn_text_intern(message->greeting.program);
    uint64_t *known = mdn_index_put(&findings->processes_by_id, (uint64_t)pid, 0);
    struct mdn_process *process = (struct mdn_process *)(uintptr_t)*known;
    if (!process || process->has_ended) {
        /* It is most likely a fork of the last program of its name. */
        const struct mdn_process *origin = (const struct mdn_process *)(uintptr_t)mdn_index_get(
            &findings->processes_by_program, (uintptr_t)program, 0);
        process = mdn_zeroed(1, sizeof *process);
        *process = (struct mdn_process){.pid = pid,
                                        .path = origin ? origin->path : NULL,
                                        .arguments = origin ? origin->arguments : NULL,
                                        .is_forked = true};
        *known = (uintptr_t)process;
        mdn_list_push(&findings->all_processes, process);
    }
    process->program = program;
    return process;
}

void mdn_process_note_start(struct mdn_findings *findings, struct mdn_process *process,
                            const struct mdn_sent_record *start)
{
    MDN_LIST(const char *) words = {0};
    for (size_t at = 0; at < start->record.text_bytes; at += strlen(start->text + at) + 1)
        mdn_list_push(&words, mdn_text_intern(start->text + at));
    mdn_list_push(&words, NULL);
    process->path = words.at[0];
    process->arguments = process->path ? words.at + 1 : NULL;
    /* It has no name yet, since libc has not started. This is the one that libc will give it. */
    const char *name =
        process->arguments && *process->arguments ? basename(*process->arguments) : "";
    process->program = mdn_text_intern_and_free(
        mdn_cli_format("%.*s", (int)sizeof((struct mdn_greeting){0}.program) - 1, name));
    process->has_called_exec = !process->is_forked;
    process->is_forked = false;
    *mdn_index_put(&findings->processes_by_program, (uintptr_t)process->program, 0) =
        (uintptr_t)process;
}

void mdn_process_note_suppression(struct mdn_process *process, const struct mdn_rule *rule)
{
    size_t at = 0;
    while (at < process->used_rules.count && process->used_rules.at[at].rule != rule)
        at++;
    if (at == process->used_rules.count)
        mdn_list_push(&process->used_rules, (struct mdn_rule_use){rule, 0});
    process->used_rules.at[at].count++;
}

static bool is_systems(const char *path)
{
    return mdn_text_begins(path, "/bin/") || mdn_text_begins(path, "/usr/bin/");
}

bool mdn_process_serves_script(const struct mdn_findings *findings,
                               const struct mdn_process *process)
{
    static const char shells[] = " sh bash dash ksh mksh zsh ";
    static const char utilities[] =
        " awk basename cat chmod cmp cp cut date diff dirname egrep env expr fgrep find gawk grep"
        " head install ln ls make mawk mkdir mktemp mv printf readlink realpath rm rmdir sed seq"
        " sleep sort stat tail tee test timeout touch tr uname uniq wc xargs ";
    const char *first_word = process->arguments ? process->arguments[0] : NULL;
    /* For a script, the path is the script's, and the first word its interpreter's. */
    if (mdn_text_is_among(process->program, shells))
        return is_systems(process->path) || is_systems(first_word);
    const struct mdn_process *first = findings->all_processes.at[0];
    return mdn_text_is_among(process->program, utilities) && is_systems(process->path) &&
           (process->arguments != first->arguments || first->has_called_exec);
}
