/* Nothing is reclaimed while a library that is known to hide pointers is loaded. */
#include <dlfcn.h>
#include <string.h>

#include "collect_support.h"

enum { BLOCKS = 1000, BLOCK_BYTES = 1000 };

static void child_hides_blocks(void **state)
{
    static uintptr_t hidden[BLOCKS];
    void *library = dlopen(HIDER, RTLD_NOW);
    require(library);
    for (size_t i = 0; i < BLOCKS; i++)
        hidden[i] = hide(patterned(BLOCK_BYTES, i));
    collect_cleanly();
    collect_cleanly();
    require(stats().reclaimed_bytes == 0);
    for (size_t i = 0; i < BLOCKS; i++)
        require(pattern_holds(reveal(hidden[i]), BLOCK_BYTES, i));

    require(dlclose(library) == 0);
    collect_cleanly();
    require_at_least(stats().reclaimed_bytes, BLOCKS * BLOCK_BYTES * 9 / 10);
}

static void blocks_stay_while_it_is_loaded_and_that_is_said_once(void **state)
{
    struct outcome outcome = run_again("child_hides_blocks", NULL);
    require_success(outcome);
    const char *message = strstr(outcome.errors, "libjvm.so keeps pointers inside machine code");
    require(message && !strstr(message + 1, "libjvm.so"));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(child_hides_blocks),
        cmocka_unit_test(blocks_stay_while_it_is_loaded_and_that_is_said_once),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
