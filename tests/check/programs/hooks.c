/* LeakSanitizer's hooks, in a program that exports nothing. */
#include "cases.h"

void __lsan_ignore_object(const void *block) __attribute__((weak));
void __lsan_disable(void) __attribute__((weak));
void __lsan_enable(void) __attribute__((weak));
void __lsan_do_leak_check(void) __attribute__((weak));
int __lsan_do_recoverable_leak_check(void) __attribute__((weak));

static int is_off;
static const char *options = "";

int __lsan_is_turned_off(void)
{
    return is_off;
}

const char *__asan_default_options(void)
{
    return options;
}

const char *__lsan_default_suppressions(void)
{
    return "# a comment\nleak:lose_knowingly\n";
}

static NOINLINE void lose(size_t size)
{
    for (int i = 0; i < 10; i++)
        take(size);
}

static NOINLINE void lose_knowingly(void)
{
    take(5);
    opaque(NULL);
}

CASE(excuses)
{
    outgrow_budget();
    lose_knowingly();
    char **holder = (char **)take(16);
    *holder = take(6);
    __lsan_ignore_object((char *)holder + 3);
    __lsan_disable();
    __lsan_disable();
    __lsan_enable();
    for (int i = 0; i < 1000; i++)
        take(7);
    __lsan_enable();
    take(77);
}

/* Later blocks take the cells of ignored ones. */
CASE(an_excuse_ends_with_its_block)
{
    __lsan_disable();
    churn(8);
    __lsan_enable();
    for (int i = 0; i < 1000; i++)
        take(8);
}

CASE(turned_off)
{
    is_off = number;
    options = number ? "" : "verbosity=0:detect_leaks=0";
    lose(8);
}

CASE(checks_early)
{
    char *held = take(9);
    require(!__lsan_do_recoverable_leak_check());
    free(opaque(held));
    lose(8);
    require(__lsan_do_recoverable_leak_check());
    if (number)
        __lsan_do_leak_check();
    lose(1000);
}
