/* Blocks pass between a program and code that the loader binds past the global scope. */
#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "crossing/side.h"
#include "support/support.h"

/* In wrapper.c. */
extern int wrapped_advice;
void *wrapper_find_next(const char *name);

static void *function_in(void *library, const char *name)
{
    require(library);
    void *function = dlsym(library, name);
    require(function);
    return function;
}

static const struct side *side_of(void *plugin)
{
    return ((const struct side *(*)(void))function_in(plugin, "plugin_side"))();
}

static void exchange_with(void *plugin)
{
    pass_blocks(&this_side, side_of(plugin));
    pass_blocks(side_of(plugin), &this_side);
}

/* The plugins are named without a path, so each dlopen also shows whose RUNPATH applies. */

static void with_a_deep_bound_plugin(void **state)
{
    exchange_with(dlopen("plugin-now.so", RTLD_NOW | RTLD_DEEPBIND));
}

static void with_a_lazily_bound_plugin(void **state)
{
    exchange_with(dlopen("plugin-lazy.so", RTLD_LAZY | RTLD_DEEPBIND));
}

static void with_a_plugins_plugin(void **state)
{
    require(!dlopen("plugin-nested.so", RTLD_NOW) && strstr(dlerror(), "plugin-nested.so"));
    const struct side *outer = side_of(dlopen("plugin-now.so", RTLD_NOW | RTLD_DEEPBIND));
    void *inner = outer->open("plugin-nested.so", RTLD_LAZY | RTLD_DEEPBIND);
    exchange_with(inner);
    pass_blocks(outer, side_of(inner));
}

static void with_a_plugin_that_is_opened_again(void **state)
{
    char *block = NULL;
    for (int round = 0; round < 3; round++) {
        void *plugin = dlopen("$ORIGIN/plugins/plugin-now.so", RTLD_NOW | RTLD_DEEPBIND);
        if (block)
            side_of(plugin)->end(0, block, 100);
        block = side_of(plugin)->make(0, 100);
        dlclose(plugin);
    }
    this_side.end(0, block, 100);
}

static void *open_and_use(void *index)
{
    void *plugin = dlopen((uintptr_t)index % 2 ? "plugin-now.so" : "plugin-lazy.so",
                          RTLD_LAZY | RTLD_DEEPBIND);
    side_of(plugin)->end(1, this_side.make(0, 100), 100);
    return NULL;
}

static void with_plugins_that_threads_open_at_once(void **state)
{
    this_side.end(0, this_side.make(0, 2), 2);
    run_threads(4, open_and_use);
}

static void where_no_memory_may_become_executable(void **state)
{
    enum { SET_MDWE = 65, REFUSE_EXEC_GAIN = 1 };
    /* Before Linux 6.3 this fails, and the test is the first one again. */
    require(prctl(SET_MDWE, REFUSE_EXEC_GAIN, 0, 0, 0) == 0 || errno == EINVAL);
    with_a_deep_bound_plugin(state);
}

static void exchange_through(void *(*find)(const char *name))
{
    void *(*their_malloc)(size_t) = find("malloc");
    void *(*their_realloc)(void *, size_t) = find("realloc");
    size_t (*their_size)(void *) = find("malloc_usable_size");
    void (*their_free)(void *) = find("free");
    for (size_t size = 2; size < 200000; size *= 3) {
        free(realloc(their_malloc(size), 2 * size));
        char *block = their_realloc(this_side.make(0, size), 2 * size);
        require(strlen(block) == size - 1 && their_size(block) >= 2 * size);
        their_free(block);
        their_free(strdup("a string"));
    }
}

static void *find_in_libc(const char *name)
{
    return dlsym(dlopen("libc.so.6", RTLD_LAZY), name);
}

static void through_a_handle_on_libc(void **state)
{
    exchange_through(find_in_libc);
}

/* From a library that comes after Midden. */
static void through_rtld_next(void **state)
{
    exchange_through(wrapper_find_next);
}

static void *find_by_version(const char *name)
{
    void *function = dlvsym(RTLD_NEXT, name, "GLIBC_2.2.5");
    return function ? function : dlvsym(RTLD_NEXT, name, "GLIBC_2.17");
}

static void through_dlvsym(void **state)
{
    exchange_through(find_by_version);
}

/* They may drop privileges, which no helper thread may keep. */
static void a_deep_bound_plugin_has_the_programs_setuid(void **state)
{
    void *plugin = dlopen("plugin-now.so", RTLD_NOW | RTLD_DEEPBIND);
    require(((void *(*)(void))function_in(plugin, "plugin_setuid"))() == (void *)setuid);
    require(setuid(getuid()) == 0);
}

static void a_later_wrapper_still_reaches_libc(void **state)
{
    void *plugin = dlopen("plugin-now.so", RTLD_NOW | RTLD_DEEPBIND);
    int before = wrapped_advice;
    require(madvise(NULL, 0, MADV_NORMAL) == 0);
    require(((int (*)(void))function_in(plugin, "plugin_advise"))() == 0);
    require(wrapped_advice == before + 1);
}

/* For the checker to find. */
static void child_overruns_a_plugins_block(void **state)
{
    const struct side *side = side_of(dlopen("plugin-now.so", RTLD_NOW | RTLD_DEEPBIND));
    char *block = side->make(0, 100);
    block[100] = 0;
    side->end(0, block, 100);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(with_a_deep_bound_plugin),
        cmocka_unit_test(with_a_lazily_bound_plugin),
        cmocka_unit_test(with_a_plugins_plugin),
        cmocka_unit_test(with_a_plugin_that_is_opened_again),
        cmocka_unit_test(with_plugins_that_threads_open_at_once),
        cmocka_unit_test(where_no_memory_may_become_executable),
        cmocka_unit_test(through_a_handle_on_libc),
        cmocka_unit_test(through_rtld_next),
        cmocka_unit_test(through_dlvsym),
        cmocka_unit_test(a_deep_bound_plugin_has_the_programs_setuid),
        cmocka_unit_test(a_later_wrapper_still_reaches_libc),
        cmocka_unit_test(child_overruns_a_plugins_block),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
