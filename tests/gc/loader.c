/* Libraries that come and go, and threads that they start. */
#include <dlfcn.h>
#include <link.h>
#include <unistd.h>

#include "gc/witness.h"

static void *open_plugin(void)
{
    void *plugin = dlopen(BUILD_FOLDER "/plugin.so", RTLD_NOW);
    require(plugin);
    return plugin;
}

static void fill_plugin(void *plugin)
{
    void **(*local)(void) = dlsym(plugin, "plugin_local");
    witness_place(dlsym(plugin, "plugin_global"), 0);
    witness_place(dlsym(plugin, "plugin_initialised_global"), 1);
    witness_place(local(), 2);
}

/* With TLS descriptors the loader may give it that, which is still searched after dlclose. */
static bool has_static_tls(void *plugin)
{
    void **(*local)(void) = dlsym(plugin, "plugin_local");
    return (uintptr_t)local() - (uintptr_t)pthread_self() + 16 * KIB < 32 * KIB;
}

static void a_plugin_holds_blocks_while_it_is_loaded(void **state)
{
    collect_thoroughly();
    for (int round = 0; round < 3; round++) {
        void *plugin = open_plugin();
        fill_plugin(plugin);
        collect_thoroughly();
        assert_int_equal(witnesses_alive(0, 3), 3);
        bool local_lingers = has_static_tls(plugin);
        dlclose(plugin);
        collect_thoroughly();
        assert_int_equal(witnesses_alive(0, local_lingers ? 2 : 3), 0);
    }
}

static bool hooked;
static size_t hook_calls;

void plugin_hook(void **global_slot, void **local_slot)
{
    if (!hooked)
        return;
    if (hook_calls++ == 0) {
        witness_place(global_slot, 0);
        witness_place(local_slot, 1);
    }
    struct tree *worth_helpers = tree_new(17);
    collect_thoroughly();
    require(witnesses_alive(0, 2) == 2);
    tree_check(worth_helpers, 17);
}

static void constructors_and_destructors_may_collect(void **state)
{
    alarm(60);
    hooked = true;
    dlclose(open_plugin());
    assert_int_equal(hook_calls, 2);
}

static void a_plugin_in_another_namespace_holds_blocks(void **state)
{
    void *plugin = dlmopen(LM_ID_NEWLM, BUILD_FOLDER "/plugin.so", RTLD_NOW);
    assert_non_null(plugin);
    fill_plugin(plugin);
    collect_thoroughly();
    assert_int_equal(witnesses_alive(0, 3), 3);
}

static int allocate_for_object(struct dl_phdr_info *object, size_t size, void *unused)
{
    tree_check(tree_new(7), 7);
    return 0;
}

static void allocate_under_the_loaders_lock(void)
{
    dl_iterate_phdr(allocate_for_object, NULL);
    usleep(100);
}

static void load_and_unload(int rounds)
{
    repeater_start(collect_and_pause);
    repeater_start(allocate_under_the_loaders_lock);
    size_t before = gc_collections();
    for (int round = 0; round < rounds || gc_collections() < before + 100; round++) {
        void *plugin = open_plugin();
        fill_plugin(plugin);
        for (size_t seen = gc_collections(); round % 8 == 0 && gc_collections() < seen + 2;)
            usleep(50);
        require(witnesses_alive(0, 3) == 3);
        dlclose(plugin);
    }
    repeaters_stop();
}

static void loading_races_with_collection(void **state)
{
    alarm(60);
    load_and_unload(600);
}

static void the_same_with_our_malloc(void **state)
{
    require_success(run_again("loading_races_with_collection", "LD_PRELOAD=" MALLOC_LIBRARY, NULL));
}

static void *reload_repeatedly(void *rounds)
{
    for (size_t i = 0; i < (size_t)rounds; i++)
        dlclose(open_plugin());
    return NULL;
}

/* Such a thread is not stopped, so it can unmap a library in the middle of a collection. */
static void unloading_inside_a_blocking_call(void **state)
{
    alarm(60);
    struct tree *tree = tree_new(10);
    repeater_start(collect_and_pause);
    gc_call_blocking(reload_repeatedly, (void *)1000);
    repeaters_stop();
    tree_check(tree, 10);
}

static void *allocate_until_collected(void *unused)
{
    struct tree *tree = tree_new(12);
    for (size_t before = gc_collections(); gc_collections() < before + 3;)
        churn(MIB);
    tree_check(tree, 12);
    return tree;
}

static void a_librarys_thread_may_call_back_and_allocate(void **state)
{
    void *(*call_on_new_thread)(void *(*)(void *), void *) =
        dlsym(open_plugin(), "plugin_call_on_new_thread");
    struct tree *first = call_on_new_thread(allocate_until_collected, NULL);
    struct tree *second = call_on_new_thread(allocate_until_collected, NULL);
    collect_thoroughly();
    tree_check(first, 12);
    tree_check(second, 12);
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_plugin_holds_blocks_while_it_is_loaded),
        cmocka_unit_test(constructors_and_destructors_may_collect),
        cmocka_unit_test(a_plugin_in_another_namespace_holds_blocks),
        cmocka_unit_test(loading_races_with_collection),
        cmocka_unit_test(the_same_with_our_malloc),
        cmocka_unit_test(unloading_inside_a_blocking_call),
        cmocka_unit_test(a_librarys_thread_may_call_back_and_allocate),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
