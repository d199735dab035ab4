/* A C program loads C++ plugins, as Python and the JVM do. Each must get the operators, the
   new-handler and the exceptions of the runtime that it brings. */
#include <dlfcn.h>
#include <link.h>
#include <stdlib.h>

#include "support/support.h"

static void *open_plugin(const char *name, int flags)
{
    void *plugin = dlopen(name, RTLD_NOW | flags);
    require(plugin);
    return plugin;
}

static void require_failures_are_reported(void *plugin)
{
    require(((bool (*)(size_t))dlsym(plugin, "failures_are_reported"))((size_t)1 << 60));
}

static int count_own_calls(void *plugin)
{
    return ((int (*)(void))dlsym(plugin, "count_own_calls"))();
}

static void pass_object(void *from, void *to)
{
    void *object = ((void *(*)(void))dlsym(from, "make_object"))();
    ((void (*)(void *))dlsym(to, "end_object"))(object);
}

static void a_shared_runtime_throws(void **state)
{
    require_failures_are_reported(open_plugin("cxx-shared.so", 0));
}

static void a_static_runtime_throws(void **state)
{
    require_failures_are_reported(open_plugin("cxx-static.so", 0));
}

static void each_of_several_runtimes_has_its_own_handler(void **state)
{
    void *plugins[] = {open_plugin("cxx-hidden.so", 0), open_plugin("cxx-shared.so", 0),
                       open_plugin("cxx-static.so", 0)};
    for (size_t i = 0; i < COUNT(plugins); i++) {
        require_failures_are_reported(plugins[i]);
        for (size_t other = 0; other < COUNT(plugins); other++)
            pass_object(plugins[i], plugins[other]);
    }
}

static void a_plugins_operators_serve_it_and_its_runtime(void **state)
{
    require(count_own_calls(open_plugin("cxx-own.so", 0)) == 2);
}

static void objects_pass_to_and_from_a_hidden_runtime(void **state)
{
    void *shared = open_plugin("cxx-shared.so", 0), *hidden = open_plugin("cxx-hidden.so", 0);
    pass_object(shared, hidden);
    pass_object(hidden, shared);
}

static void objects_pass_to_and_from_a_deep_bound_plugin(void **state)
{
    void *shared = open_plugin("cxx-shared.so", 0);
    void *deep = open_plugin("cxx-deep.so", RTLD_DEEPBIND);
    pass_object(shared, deep);
    pass_object(deep, shared);
    require_failures_are_reported(deep);
}

static void *use_plugin(void *functions)
{
    void *const *function = functions;
    ((void (*)(void *))function[1])(((void *(*)(void))function[0])());
    return NULL;
}

static int wait_for_thread(struct dl_phdr_info *object, size_t bytes, void *functions)
{
    join_thread(start_thread(use_plugin, functions));
    return 1;
}

static void new_needs_no_lock_on_the_list_of_objects(void **state)
{
    void *plugin = open_plugin("cxx-shared.so", 0);
    dl_iterate_phdr(wait_for_thread,
                    (void *[]){dlsym(plugin, "make_object"), dlsym(plugin, "end_object")});
}

/* These two are for the checker to find. */

static void child_frees_an_object(void **state)
{
    free(((void *(*)(void))dlsym(open_plugin("cxx-shared.so", 0), "make_object"))());
}

static void child_ends_an_object_as_an_array(void **state)
{
    void *plugin = open_plugin("cxx-shared.so", 0);
    open_plugin("cxx-hidden.so", 0);
    void *object = ((void *(*)(void))dlsym(plugin, "make_object"))();
    ((void (*)(void *))dlsym(plugin, "end_as_array"))(object);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_shared_runtime_throws),
        cmocka_unit_test(a_static_runtime_throws),
        cmocka_unit_test(each_of_several_runtimes_has_its_own_handler),
        cmocka_unit_test(a_plugins_operators_serve_it_and_its_runtime),
        cmocka_unit_test(objects_pass_to_and_from_a_hidden_runtime),
        cmocka_unit_test(objects_pass_to_and_from_a_deep_bound_plugin),
        cmocka_unit_test(new_needs_no_lock_on_the_list_of_objects),
        cmocka_unit_test(child_frees_an_object),
        cmocka_unit_test(child_ends_an_object_as_an_array),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
