/* The collector arrives by dlopen, in a program whose threads are older than it. */
#include <dlfcn.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include "support/support.h"

static pthread_barrier_t barrier;
static int (*build_and_count)(void);

/* The loader takes a copy under a new name for a new library. */
static void *load_a_filler(void)
{
    int original = open(BUILD_FOLDER "/tls_filler.so", O_RDONLY), copy = memfd_create("filler", 0);
    require(original >= 0 && copy >= 0 && sendfile(copy, original, NULL, GIB) > 0);
    close(original);
    char path[64];
    snprintf(path, sizeof path, "/proc/self/fd/%d", copy);
    return dlopen(path, RTLD_NOW);
}

/* A default build needs a few words of it, and a plugin build none. */
static void use_up_static_tls(void)
{
    static void *fillers[900];
    size_t count = 0;
    while ((fillers[count] = load_a_filler()))
        if (++count == COUNT(fillers))
            skip_because("this libc has no end of static TLS");
    require(strstr(dlerror(), "static TLS"));
#ifndef MIDDEN_PLUGIN
    for (size_t spare_bytes = 0; spare_bytes < 128; spare_bytes += 8)
        dlclose(fillers[--count]);
#endif
}

static void *allocate_when_loaded(void *unused)
{
    pthread_barrier_wait(&barrier);
    require(build_and_count() == 1000);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return NULL;
}

static void *stand_by(void *unused)
{
    for (int i = 0; i < 3; i++)
        pthread_barrier_wait(&barrier);
    return NULL;
}

static void load_use_and_unload(const char *path)
{
    alarm(60);
    pthread_barrier_init(&barrier, NULL, 3);
    pthread_t user = start_thread(allocate_when_loaded, NULL);
    pthread_t bystander = start_thread(stand_by, NULL);
    use_up_static_tls();
    void *plugin = dlopen(path, RTLD_NOW);
    if (!plugin)
        fail_msg("%s", dlerror());
    build_and_count = dlsym(plugin, "embedder_build_and_count");
    pthread_barrier_wait(&barrier);
    assert_int_equal(build_and_count(), 1000);
    pthread_barrier_wait(&barrier);
    assert_int_equal(dlclose(plugin), 0);

    /* These would call into the library, if it had gone and left its handlers. */
    assert_int_equal(setuid(getuid()), 0);
    pthread_barrier_wait(&barrier);
    join_thread(user);
    join_thread(bystander);
    pid_t child = fork();
    if (child == 0)
        _exit(0);
    require_clean_exit(child);
}

static void a_plugin_linked_with_the_shared_library(void **state)
{
    load_use_and_unload(BUILD_FOLDER "/embedder.so");
}

static void a_plugin_that_contains_the_static_library(void **state)
{
    load_use_and_unload(BUILD_FOLDER "/static_embedder.so");
}

static void *build_one(void *unused)
{
    require(build_and_count() == 1000);
    return NULL;
}

/* Ended threads must be noticed, or each would keep its cache. */
static void use_from_short_threads(void *plugin)
{
    if (!plugin)
        fail_msg("%s", dlerror());
    build_and_count = dlsym(plugin, "embedder_build_and_count");
    for (int i = 0; i < 20; i++)
        run_threads(1, build_one);
    size_t before = address_space_bytes();
    for (int i = 0; i < 200; i++)
        run_threads(1, build_one);
    require_at_most(address_space_bytes(), before + 4 * MIB);
}

static void a_plugin_that_finds_no_key_left(void **state)
{
    pthread_key_t key;
    while (pthread_key_create(&key, NULL) == 0)
        continue;
    use_from_short_threads(dlopen(BUILD_FOLDER "/embedder.so", RTLD_NOW));
}

static void libgc_that_finds_no_key_left(void **state)
{
    pthread_key_t key;
    while (pthread_key_create(&key, NULL) == 0)
        continue;
    void *libgc = dlopen(LIBGC_LIBRARY, RTLD_NOW);
    assert_non_null(libgc);
    assert_non_null(((void *(*)(size_t))dlsym(libgc, "GC_malloc"))(16));
}

/* A second libc numbers its keys from 0 again, and keeps their values where the first does. */
static void another_namespace_leaves_the_programs_keys_alone(void **state)
{
#ifdef LM_ID_NEWLM
    pthread_key_t keys[40];
    for (size_t i = 0; i < COUNT(keys); i++)
        require(pthread_key_create(&keys[i], NULL) == 0 &&
                pthread_setspecific(keys[i], &keys[i]) == 0);
    use_from_short_threads(dlmopen(LM_ID_NEWLM, BUILD_FOLDER "/embedder.so", RTLD_NOW));
    assert_int_equal(build_and_count(), 1000);
    for (size_t i = 0; i < COUNT(keys); i++)
        assert_ptr_equal(pthread_getspecific(keys[i]), &keys[i]);
#else
    skip_because("this libc has no dlmopen");
#endif
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_plugin_linked_with_the_shared_library),
        cmocka_unit_test(a_plugin_that_contains_the_static_library),
        cmocka_unit_test(a_plugin_that_finds_no_key_left),
        cmocka_unit_test(libgc_that_finds_no_key_left),
        cmocka_unit_test(another_namespace_leaves_the_programs_keys_alone),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
