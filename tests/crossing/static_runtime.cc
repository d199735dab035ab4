/* A program that links Midden's malloc, and whose static C++ runtime therefore has no operators. */
#include <dlfcn.h>

#include <cstring>
#include <new>

#include "support/support.h"

static void a_failure_calls_the_handler_and_throws(void **state)
{
    static int handler_calls;
    std::set_new_handler([] {
        handler_calls++;
        std::set_new_handler(nullptr);
    });
    try {
        operator delete(operator new(opaque_size(size_t{1} << 60)));
    } catch (const std::bad_alloc &failure) {
        require(handler_calls == 1 && !strcmp(failure.what(), "std::bad_alloc"));
        return;
    }
    require(!"it throws");
}

static void a_plugin_does_not_take_the_operators_away(void **state)
{
    require(dlopen("cxx-own.so", RTLD_NOW));
    operator delete[](operator new[](8));
}

int main(int argc, char **argv)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_failure_calls_the_handler_and_throws),
        cmocka_unit_test(a_plugin_does_not_take_the_operators_away),
    };
    return RUN_ISOLATED(tests, argc, argv);
}
