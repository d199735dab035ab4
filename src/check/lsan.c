#include "check/lsan.h"

#include <errno.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "check/block.h"
#include "check/sanitizer_options.h"
#include "os/sanitizers.h"
#include "os/sections.h"
#include "os/symbols.h"
#include "os/table.h"
#include "world/registry.h"

MDN_THREAD_LOCAL unsigned mdn_lsan_disabled;

static struct mdn_table ignored = {.entry_bytes = sizeof(uintptr_t)}; /* blocks' starts */

void __lsan_disable(void)
{
    mdn_lsan_disabled++;
}

void __lsan_enable(void)
{
    mdn_lsan_disabled -= mdn_lsan_disabled > 0;
}

void __lsan_ignore_object(const void *pointer)
{
    struct mdn_block block;
    mdn_world_lock();
    if (mdn_block_find((uintptr_t)pointer, &block) && !mdn_block_is_freed(&block))
        mdn_table_find_or_add(&ignored, block.start, &(bool){false});
    mdn_world_unlock();
}

/* Every mapping of the program's is a root already. */

void __lsan_register_root_region(const void *start, size_t bytes)
{
    (void)start, (void)bytes;
}

void __lsan_unregister_root_region(const void *start, size_t bytes)
{
    (void)start, (void)bytes;
}

bool mdn_lsan_is_ignored(uintptr_t block_start)
{
    mdn_assert_world_locked();
    return ignored.count && mdn_table_find(&ignored, block_start);
}

void mdn_lsan_forget_freed(void)
{
    mdn_assert_world_locked();
    struct mdn_block block;
    for (uintptr_t *start = NULL; (start = mdn_table_next(&ignored, start));)
        if (!mdn_block_find(*start, &block) || mdn_block_is_freed(&block))
            mdn_table_remove(&ignored, start);
}

enum hook { IS_TURNED_OFF, LSAN_OPTIONS, ASAN_OPTIONS, RULES, HOOK_COUNT };

static const char hook_names[HOOK_COUNT][28] = {"__lsan_is_turned_off", "__lsan_default_options",
                                                "__asan_default_options",
                                                "__lsan_default_suppressions"};

static uintptr_t hooks[HOOK_COUNT];

/* A program exports its functions only if it was linked with a sanitizer or -rdynamic. */
static void find_unexported(void)
{
    static const char path[] = "/proc/self/exe";
    struct mdn_array names = {0}, symbols = {0};
    if (getauxval(AT_BASE) && mdn_os_read_section(path, ".strtab", &names) &&
        memmem(names.items, names.count, "san_", 4))
        mdn_os_read_section(path, ".symtab", &symbols);
    const ElfW(Sym) *symbol = symbols.items;
    for (size_t i = 0; i < symbols.count / sizeof *symbol; i++) {
        if (ELF64_ST_TYPE(symbol[i].st_info) != STT_FUNC || symbol[i].st_shndx == SHN_UNDEF ||
            symbol[i].st_name >= names.count)
            continue;
        for (size_t hook = 0; hook < HOOK_COUNT; hook++)
            if (strcmp((const char *)names.items + symbol[i].st_name, hook_names[hook]) == 0)
                hooks[hook] = mdn_os_program_object()->l_addr + symbol[i].st_value;
    }
    mdn_array_destroy(&names);
    mdn_array_destroy(&symbols);
}

void mdn_lsan_start(void)
{
    for (size_t hook = 0; hook < HOOK_COUNT; hook++)
        hooks[hook] = mdn_os_find_function(mdn_os_program_object(), hook_names[hook]);
    /* As the command does for its own suppressions, which may name a function far out. */
    if (hooks[RULES])
        mdn_check_options.depth = mdn_max(mdn_check_options.depth, 32);
}

static uintptr_t find_hook(enum hook hook)
{
    static bool has_read_symbols;
    if (!has_read_symbols)
        find_unexported();
    has_read_symbols = true;
    return hooks[hook];
}

static const char *text_of(enum hook hook)
{
    const char *(*function)(void) = (const char *(*)(void))find_hook(hook);
    const char *text = function ? function() : NULL;
    return text ? text : "";
}

/* autoconf and CMake build and run these to learn about the system. Many leak, and a status of ours
   would change the answer. */
static bool is_probe(void)
{
    return strcmp(program_invocation_short_name, "conftest") == 0 ||
           mdn_starts_with(program_invocation_short_name, "cmTC_");
}

bool mdn_lsan_is_turned_off(void)
{
    static const char name[] = "detect_leaks";
    enum mdn_choice choice = mdn_channel_is_alone() && is_probe() ? MDN_CHOICE_OFF : MDN_CHOICE_ON;
    choice = mdn_choice_in(text_of(ASAN_OPTIONS), name, choice);
    choice = mdn_choice_in(text_of(LSAN_OPTIONS), name, choice);
    if (mdn_channel_build != MDN_BUILD_PLAIN)
        choice = mdn_choice_in_environment(environ, name, choice);
    if (choice == MDN_CHOICE_OFF)
        return true;
    int (*function)(void) = (int (*)(void))find_hook(IS_TURNED_OFF);
    return function && function();
}

void mdn_lsan_add_rules(struct mdn_report *report)
{
    const char *rules = text_of(RULES);
    if (!*rules)
        return;
    mdn_report_add(report,
                   &(struct mdn_record){.type = MDN_RECORD_RULES, .text_bytes = strlen(rules)});
    mdn_report_add_text(report, rules, strlen(rules));
}
