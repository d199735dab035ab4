/* Whether a suppression fits a finding. */
#include <stdlib.h>
#include <string.h>

#include "cli/analysis/findings/findings.h"
#include "cli/command.h"
#include "cli/common/text.h"

/* Most comparisons end at the first letter, and a large file of rules makes millions. */
static bool fits(const char *pattern, const char *text)
{
    return text && (*pattern == *text || *pattern == '*' || *pattern == '?') &&
           mdn_text_fits_glob(text, pattern, strlen(pattern), true);
}

/* The checker's frames are matched by name alone. */
static bool fits_stack(const char *glob, const struct mdn_backtrace *stack)
{
    enum { NAME_FIELDS = 2 };
    size_t length = strlen(glob);
    for (size_t depth = 0; depth < stack->count; depth++) {
        const struct mdn_named_frame *frame = &stack->at[depth];
        const char *fields[] = {frame->full_name, frame->symbol, frame->function, frame->file,
                                frame->module};
        for (size_t i = 0; i < (frame->roles & MDN_ROLE_TOOL ? NAME_FIELDS : MDN_COUNT(fields));
             i++)
            if (mdn_text_fits_glob(fields[i], glob, length, false))
                return true;
        for (const char *const *alias = frame->aliases; alias && *alias; alias++)
            if (mdn_text_fits_glob(*alias, glob, length, false))
                return true;
    }
    return false;
}

/* LeakSanitizer's: a part of any frame's function, file or module, unless ^ or $ anchor it. */
static bool fits_any_frame(const char *pattern, const struct mdn_finding *finding)
{
    bool from_start = pattern[0] == '^', to_end = pattern[strlen(pattern) - 1] == '$';
    char *glob = mdn_cli_format("%s%.*s%s", from_start ? "" : "*",
                                (int)strlen(pattern) - from_start - to_end, pattern + from_start,
                                to_end ? "" : "*");
    bool found = false;
    for (size_t role = 0; !found && role < MDN_STACK_ROLES; role++)
        found = fits_stack(glob, &finding->stacks[role]);
    free(glob);
    return found;
}

#define ALLOCATORS                                                                                 \
    " malloc calloc realloc reallocarray memalign posix_memalign aligned_alloc valloc "

/* valgrind replaces some functions with others, and its versions differ in which they name. */
static bool is_alias(const char *name, const char *symbol)
{
    static const char *const families[] = {ALLOCATORS, " memcpy memmove ", " memcmp bcmp ",
                                           " strchr index ", " strrchr rindex "};
    for (size_t i = 0; i < MDN_COUNT(families); i++)
        if (mdn_text_is_among(name, families[i]) && mdn_text_is_among(symbol, families[i]))
            return true;
    /* libc's versions for each CPU, such as __strcmp_avx2. */
    return symbol && strncmp(symbol, "__", 2) == 0 &&
           strncmp(symbol + 2, name, strlen(name)) == 0 && symbol[2 + strlen(name)] == '_';
}

static bool fits_source(const char *pattern, const struct mdn_named_frame *frame)
{
    const char *file = frame->file, *colon = strchr(pattern, ':');
    size_t length = strcspn(pattern, ":");
    return file && mdn_text_fits_glob(basename(file), pattern, length, true) &&
           (!colon || strtoull(colon + 1, NULL, 10) == frame->line);
}

/* The loader's name for a library is often a link, and valgrind has the file's own. */
static bool fits_module(const char *pattern, const struct mdn_named_frame *frame)
{
    const char *module = frame->module;
    if (!module || fits(pattern, module))
        return module || fits(pattern, "???");
    if (frame->roles & MDN_ROLE_TOOL)
        return strstr(pattern, "vgpreload");
    static struct mdn_index real_paths;
    uint64_t *real = mdn_index_put(&real_paths, (uintptr_t)module, 0);
    if (!*real) {
        const char *path = realpath(module, NULL);
        *real = (uintptr_t)(path ? path : module);
    }
    return fits(pattern, (const char *)(uintptr_t)*real);
}

/* A constructor or destructor has two mangled names, C1 and C2 or D1 and D2, mostly for one
   address. Gives a copy with the first. */
static char *with_first_structor(const char *name)
{
    char *copy = mdn_cli_format("%s", name);
    for (char *at = copy; (at = strpbrk(at, "CD")); at++)
        if (at[1] == '2' && strchr("EIB*", at[2]))
            at[1] = '1';
    return copy;
}

static bool fits_symbol(const char *glob, const char *symbol)
{
    if (!symbol || strncmp(symbol, "_Z", 2) != 0)
        return fits(glob, symbol ? symbol : "???");
    char *plain_glob = with_first_structor(glob), *plain_symbol = with_first_structor(symbol);
    bool found = fits(plain_glob, plain_symbol);
    free(plain_glob);
    free(plain_symbol);
    return found;
}

/* valgrind calls an inlined function by its bare name, or by none. A template's arguments are left
   out of the comparison, since compilers spell them differently. */
static bool fits_inlined(const char *name, const char *bare_name)
{
    if (fits(name, bare_name) || (name[0] == 'U' && strcmp(name, "UnknownInlinedFun") == 0))
        return true;
    if (!bare_name || name[0] != bare_name[0])
        return false;
    size_t length = strcspn(name, "<");
    return length == strcspn(bare_name, "<") && strncmp(name, bare_name, length) == 0;
}

static bool fits_frame(const char *pattern, const struct mdn_named_frame *frame, bool is_top)
{
    const char *glob = pattern + strlen("fun:"), *symbol = frame->symbol;
    if (pattern[0] != 'f')
        return pattern[0] == 'o' ? fits_module(glob, frame) : fits_source(glob, frame);
    if (glob[0] == '(' && strcmp(glob, "(below main)") == 0)
        return mdn_frame_is_below_main(frame);
    for (const char *const *alias = frame->aliases; alias && *alias; alias++)
        if (fits(glob, *alias))
            return true;
    return fits_symbol(glob, symbol) || fits(glob, frame->full_name) ||
           (frame->is_inlined && fits_inlined(glob, frame->bare_name)) ||
           (is_top && is_alias(glob, symbol));
}

/* Our stacks end at main, or at a thread's function. */
static bool is_below_main(const char *pattern)
{
    return strcmp(pattern, "...") == 0 ||
           mdn_text_is_among(pattern,
                             " fun:(below main) fun:__libc_start_main fun:__libc_start_call_main "
                             "fun:_start fun:start_thread fun:clone fun:clone3 ");
}

static bool is_allocator(const char *pattern)
{
    return pattern[0] == 'f' && mdn_text_is_among(pattern + strlen("fun:"), ALLOCATORS);
}

/* From 2.41, glibc makes calls such as write through these. We check a call before it is made. */
static bool is_inside_call(const char *pattern)
{
    return pattern[0] == 'f' && pattern[strlen("fun:")] == '_' &&
           mdn_text_is_among(pattern, " fun:__syscall_cancel_arch fun:__internal_syscall_cancel "
                                      "fun:__syscall_cancel ");
}

/* The patterns must fit the top of the stack, with "..." for any number of frames. */
static bool fits_top(const struct mdn_rule *rule, const struct mdn_backtrace *stack,
                     bool with_inlined)
{
    /* valgrind may have one allocator call another, where we have one frame. */
    size_t next =
        rule->count > 1 && is_allocator(rule->patterns[1]) && is_allocator(rule->patterns[0]);
    while (next + 1 < rule->count && is_inside_call(rule->patterns[next]))
        next++;
    size_t depth = 0, after_gap = 0, resume = 0;
    while (next < rule->count) {
        const char *pattern = rule->patterns[next];
        const struct mdn_named_frame *frame = depth < stack->count ? &stack->at[depth] : NULL;
        if (pattern[0] == '.') {
            after_gap = ++next;
            resume = depth;
        } else if (!frame && depth > 0 && is_below_main(pattern)) {
            next++;
        } else if (frame && !with_inlined && frame->is_inlined) {
            depth++;
        } else if (frame && fits_frame(pattern, frame, depth == 0)) {
            next++;
            depth++;
        } else if (frame && depth > 0 && frame->roles & MDN_ROLE_TOOL) {
            depth++; /* our wrapper of a function of libc's, which valgrind does not have */
        } else if (after_gap && resume < stack->count) {
            next = after_gap;
            depth = ++resume;
        } else {
            return false;
        }
    }
    return true;
}

static bool has_inlined(const struct mdn_backtrace *stack)
{
    for (size_t depth = 0; depth < stack->count; depth++)
        if (stack->at[depth].is_inlined)
            return true;
    return false;
}

const struct mdn_rule *mdn_suppressions_match(const struct mdn_suppressions *suppressions,
                                              const struct mdn_finding *finding)
{
    const struct mdn_backtrace *stack = mdn_finding_main_stack(finding);
    bool has_two_forms = has_inlined(stack);
    for (const struct mdn_rule *rule = suppressions->rules; rule; rule = rule->next)
        if ((rule->kinds >> finding->kind & 1) && (rule->leak_kinds >> finding->leak_kind & 1) &&
            (!rule->program || rule->program == finding->program) &&
            (rule->is_valgrinds
                 ? fits_top(rule, stack, true) || (has_two_forms && fits_top(rule, stack, false))
                 : fits_any_frame(rule->patterns[0], finding)))
            return rule;
    return NULL;
}
