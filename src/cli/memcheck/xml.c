/* valgrind's XML. Readers take it as it comes, so it is written as a stream, in valgrind's order.
 */
#include <inttypes.h>
#include <signal.h>
#include <string.h>

#include "cli/common/text.h"
#include "cli/memcheck/log.h"

/* XML 1.0 has no way to write most control characters. */
static void put_text(FILE *stream, const char *text, size_t length)
{
    char *clean = mdn_text_clean(mdn_cli_format("%.*s", (int)length, text), MDN_TEXT_FOR_JSON);
    for (const char *at = clean; *at; at++) {
        if (strchr("<>&", *at))
            fputs(*at == '<' ? "&lt;" : *at == '>' ? "&gt;" : "&amp;", stream);
        else
            fputc((unsigned char)*at < ' ' && *at != '\n' && *at != '\t' ? '?' : *at, stream);
    }
    free(clean);
}

static void put_part(FILE *stream, int indent, const char *tag, const char *text, size_t length)
{
    fprintf(stream, "%*s<%s>", indent, "", tag);
    put_text(stream, text, length);
    fprintf(stream, "</%s>\n", tag);
}

/* Nothing, for NULL. */
static void put_element(FILE *stream, int indent, const char *tag, const char *text)
{
    if (text)
        put_part(stream, indent, tag, text, strlen(text));
}

static void put_frame(FILE *stream, const struct mdn_named_frame *frame)
{
    fprintf(stream, "    <frame>\n      <ip>0x%" PRIX64 "</ip>\n", frame->offset);
    put_element(stream, 6, "obj", frame->module);
    put_element(stream, 6, "fn", mdn_memcheck_frame_name(frame, true));
    if (frame->file) {
        const char *name = basename(frame->file);
        if (name > frame->file)
            put_part(stream, 6, "dir", frame->file, (size_t)(name - 1 - frame->file));
        put_element(stream, 6, "file", name);
        fprintf(stream, "      <line>%u</line>\n", frame->line);
    }
    fputs("    </frame>\n", stream);
}

/* A stack must have a frame. */
static void put_stack(FILE *stream, const struct mdn_backtrace *stack)
{
    fputs("  <stack>\n", stream);
    for (size_t i = 0, count = mdn_memcheck_frame_count(stack); i < count; i++)
        put_frame(stream, &stack->at[i]);
    if (!stack->count)
        put_frame(stream, &(struct mdn_named_frame){0});
    fputs("  </stack>\n", stream);
}

void mdn_xml_status(struct mdn_log *log, const char *state)
{
    char *time = mdn_log_time(log);
    fprintf(log->xml->stream, "<status>\n  <state>%s</state>\n  <time>%s </time>\n</status>\n\n",
            state, time);
    free(time);
}

void mdn_xml_begin(struct mdn_log *log)
{
    FILE *stream = log->xml->stream;
    const struct mdn_process *process = log->process;
    fputs("<?xml version=\"1.0\"?>\n\n<valgrindoutput>\n\n<protocolversion>4</protocolversion>\n"
          "<protocoltool>memcheck</protocoltool>\n\n<preamble>\n",
          stream);
    put_element(stream, 2, "line", MDN_MEMCHECK_BANNER);
    put_element(stream, 2, "line", mdn_memcheck.unmet);
    fprintf(stream, "</preamble>\n\n<pid>%d</pid>\n<ppid>%d</ppid>\n<tool>memcheck</tool>\n",
            process->pid, log->parent_id);
    if (mdn_memcheck.xml_comment) /* valgrind's manual promises that it may hold elements */
        fprintf(stream, "<usercomment>%s</usercomment>\n", mdn_memcheck.xml_comment);
    fputs("\n<args>\n  <vargv>\n", stream);
    put_element(stream, 4, "exe", mdn_memcheck.command);
    for (size_t i = 0; i < mdn_memcheck.given.count; i++)
        put_element(stream, 4, "arg", mdn_memcheck.given.at[i]);
    fputs("  </vargv>\n  <argv>\n", stream);
    const char **words = process->arguments;
    put_element(stream, 4, "exe", words && *words ? *words++ : process->program);
    while (words && *words)
        put_element(stream, 4, "arg", *words++);
    fputs("  </argv>\n</args>\n\n", stream);
    mdn_xml_status(log, "RUNNING");
}

static void put_rule(FILE *stream, const struct mdn_memcheck_error *error)
{
    fprintf(stream,
            "  <suppression>\n    <sname>insert_a_suppression_name_here</sname>\n    "
            "<skind>Memcheck:%s</skind>\n",
            error->rule_kind);
    put_element(stream, 4, "skaux", error->rule_detail);
    const char **lines = mdn_memcheck_rule_frames(error->stack);
    for (const char **line = lines; *line; line++) {
        const char *tag = **line == 'o' ? "obj" : "fun",
                   *name = **line == '.' ? "*" : *line + strlen("fun:");
        fprintf(stream, "    <sframe> <%s>", tag);
        put_text(stream, name, strlen(name));
        fprintf(stream, "</%s> </sframe>\n", tag);
    }
    free(lines);
    char *rule = mdn_memcheck_rule(error);
    put_element(stream, 4, "rawtext", rule);
    free(rule);
    fputs("  </suppression>\n", stream);
}

void mdn_xml_error(struct mdn_log *log, const struct mdn_memcheck_error *error, size_t unique,
                   size_t thread)
{
    FILE *stream = log->xml->stream;
    fprintf(stream, "<error>\n  <unique>0x%zx</unique>\n  <tid>%zu</tid>\n  <kind>%s</kind>\n",
            unique, thread, error->kind);
    if (error->is_leak) {
        fputs("  <xwhat>\n", stream);
        put_element(stream, 4, "text", error->what);
        fprintf(stream,
                "    <leakedbytes>%" PRIu64 "</leakedbytes>\n    <leakedblocks>%" PRIu64
                "</leakedblocks>\n  </xwhat>\n",
                error->leaked_bytes, error->leaked_blocks);
    } else {
        put_element(stream, 2, "what", error->what);
    }
    put_stack(stream, error->stack);
    for (size_t i = 0; i < error->remark_count; i++) {
        put_element(stream, 2, "auxwhat", error->remarks[i].text);
        if (error->remarks[i].stack)
            put_stack(stream, error->remarks[i].stack);
    }
    if (mdn_memcheck.generates_rules)
        put_rule(stream, error);
    fputs("</error>\n\n", stream);
}

void mdn_xml_death(struct mdn_log *log, const struct mdn_death *death, size_t thread)
{
    FILE *stream = log->xml->stream;
    const struct mdn_record *record = &death->record;
    fprintf(stream,
            "<fatal_signal>\n  <tid>%zu</tid>\n  <signo>%d</signo>\n  <signame>%s</signame>\n",
            thread, record->signal, mdn_describe_signal(record->signal));
    if (record->signal == SIGSEGV && record->has_address)
        fprintf(stream,
                "  <sicode>%d</sicode>\n  <event>Access not within mapped region</event>\n  "
                "<siaddr>0x%" PRIX64 "</siaddr>\n",
                SEGV_MAPERR, record->address);
    put_stack(stream, &death->stack);
    fputs("</fatal_signal>\n\n", stream);
}

static void put_error_counts(FILE *stream, const struct mdn_process *process,
                             const struct mdn_findings *findings)
{
    for (size_t i = 0; i < process->errors.count; i++)
        fprintf(stream,
                "  <pair>\n    <count>%" PRIu64 "</count>\n    <unique>0x%zx</unique>\n  </pair>\n",
                findings->found.at[process->errors.at[i]].count, process->errors.at[i]);
}

static void put_rule_counts(FILE *stream, const struct mdn_process *process)
{
    for (size_t i = 0; i < process->used_rules.count; i++) {
        fprintf(stream, "  <pair>\n    <count>%zu</count>\n", process->used_rules.at[i].count);
        put_element(stream, 4, "name", process->used_rules.at[i].rule->name);
        fputs("  </pair>\n", stream);
    }
}

void mdn_xml_end(struct mdn_log *log, const struct mdn_findings *findings)
{
    FILE *stream = log->xml->stream;
    bool is_own = log->xml->is_per_process;
    struct mdn_process *const *processes = is_own ? &log->process : findings->all_processes.at;
    size_t count = is_own ? 1 : findings->all_processes.count;
    fputs("<errorcounts>\n", stream);
    for (size_t i = 0; i < count; i++)
        put_error_counts(stream, processes[i], findings);
    fputs("</errorcounts>\n\n<suppcounts>\n", stream);
    for (size_t i = 0; i < count; i++)
        put_rule_counts(stream, processes[i]);
    fputs("</suppcounts>\n\n</valgrindoutput>\n\n", stream);
}
