#include "cli/formats/guard_hits.h"

#include <errno.h>
#include <string.h>

#include "cli/common/number.h"
#include "cli/common/text.h"
#include "os/file.h"

/* Only so many processes are likely to be writing at once. */
enum { MOST_OPEN_HITS = 256 };

#define FIND_WORD(word, words) find_word(word, (words)[0], sizeof(words)[0], MDN_COUNT(words))

/* Gives `count` if it is not there. */
static size_t find_word(const char *word, const char *words, size_t word_bytes, size_t count)
{
    size_t at = 0;
    while (at < count && strcmp(word, words + at * word_bytes) != 0)
        at++;
    return at;
}

static bool take_number(char **line, int radix, uint64_t *number)
{
    return mdn_parse_whole(mdn_next_field(line, ' '), radix, number) && !errno;
}

static bool begin_hit(struct mdn_guard_log *log, int process_id, char *line)
{
    struct mdn_guard_hit hit = {.process_id = process_id};
    uint64_t version;
    if (!take_number(&line, 10, &version))
        return false;
    if (version != MDN_HIT_VERSION) {
        log->other_version = version;
        return true;
    }
    hit.kind = (enum mdn_hit_kind)FIND_WORD(mdn_next_field(&line, ' '), mdn_hit_kind_words);
    if (hit.kind == MDN_HIT_KINDS || !take_number(&line, 16, &hit.address) ||
        !take_number(&line, 10, &hit.damaged_bytes))
        return false;
    hit.is_freed = strcmp(mdn_next_field(&line, ' '), "freed") == 0;
    if (!take_number(&line, 16, &hit.block_start) || !take_number(&line, 10, &hit.block_bytes))
        return false;
    hit.program = mdn_text_intern(line);
    mdn_list_push(&log->hits, hit);
    return true;
}

static bool add_frame(struct mdn_guard_hit *hit, char *line)
{
    struct mdn_hit_frame frame;
    if (!hit->last_stack || !take_number(&line, 16, &frame.offset))
        return false;
    const char *build_id = mdn_next_field(&line, ' ');
    struct mdn_guard_stack *stack = &hit->stacks[hit->last_stack - 1];
    if (strcmp(build_id, "-") == 0)
        build_id = "";
    if (stack->count == MDN_HIT_MOST_FRAMES || build_id[strspn(build_id, "0123456789abcdef")])
        return false;
    frame.build_id = mdn_text_intern(build_id);
    frame.path = mdn_text_intern(line);
    stack->frames[stack->count++] = frame;
    return true;
}

static bool begin_stack(struct mdn_guard_hit *hit, const char *role_word, const char *call_word)
{
    size_t role = FIND_WORD(role_word, mdn_hit_stack_words);
    size_t call = FIND_WORD(call_word, mdn_guarded_call_words);
    if (role == MDN_HIT_STACKS || call == MDN_GUARDED_CALLS)
        return false;
    hit->stacks[role].call = (enum mdn_guarded_call)call;
    hit->last_stack = role + 1;
    return true;
}

static struct mdn_guard_hit *open_hit(struct mdn_guard_log *log, int process_id)
{
    for (size_t i = log->hits.count; i > mdn_excess(log->hits.count, MOST_OPEN_HITS); i--)
        if (log->hits.at[i - 1].process_id == process_id)
            return log->hits.at[i - 1].is_whole ? NULL : &log->hits.at[i - 1];
    return NULL;
}

bool mdn_guard_log_add_line(struct mdn_guard_log *log, char *line)
{
    if (!(line = strstr(line, MDN_HIT_MARK)))
        return false;
    line += strlen(MDN_HIT_MARK);
    line[strcspn(line, "\r\n")] = '\0';
    int process_id = (int)(mdn_leading_number(mdn_next_field(&line, ' '), 10, 0) & INT32_MAX);
    const char *word = mdn_next_field(&line, ' ');
    struct mdn_guard_hit *hit = open_hit(log, process_id);
    if (hit && strcmp(word, "end") == 0)
        return hit->is_whole = true;
    if (strcmp(word, "hit") == 0)
        log->bad_lines += !begin_hit(log, process_id, line);
    else if (hit)
        log->bad_lines +=
            !(strcmp(word, "at") == 0 ? add_frame(hit, line) : begin_stack(hit, word, line));
    else
        log->bad_lines += !log->other_version;
    return false;
}
