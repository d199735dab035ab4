/* Correct programs that leave functions, stacks and memory in unusual ways. */
#define _GNU_SOURCE
#include <alloca.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sanitizer/asan_interface.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

#include "cases.h"
#include "plain.h"

enum { STACK_BYTES = 128 * 1024 };

static void touch(char *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        ((volatile char *)bytes)[i] = 0;
}

static void touch_the_stack(void)
{
    plain_lend_stack(touch);
}

/* Leaves zones on the real stack, and checks that its frame has been left alone if it returns. */
__attribute__((noinline)) static void descend(int depth, void (*at_bottom)(void))
{
    int mine[4] = {depth};
    hide(mine);
    hide(alloca(number(40)));
    depth ? descend(depth - 1, at_bottom) : at_bottom();
    EXPECT(*(int *)hide(mine) == depth);
}

static void nothing(void)
{
}

static void descend_and_leave(void)
{
    descend(20, plain_leave);
}

static void jump_often(void)
{
    for (int i = 0; i < 1000; i++)
        plain_try(descend_and_leave);
}

CASE(jumps_by_plain_code)
{
    descend(50, jump_often);
    touch_the_stack();
}

CASE(recursion_past_the_last_frame)
{
    descend(20000, nothing);
    descend(100, nothing);
}

static void leave_thread(void)
{
    pthread_exit(NULL);
}

static void wait_for_ever(void)
{
    for (;;)
        pause();
}

static void *run_at_bottom(void *function)
{
    touch_the_stack();
    descend(20, (void (*)(void))function);
    return NULL;
}

CASE(threads_that_exit_or_are_cancelled)
{
    void (*const ends[])(void) = {leave_thread, wait_for_ever, jump_often, nothing};
    for (int round = 0; round < 3; round++) {
        pthread_t threads[4];
        for (int i = 0; i < 4; i++)
            pthread_create(&threads[i], NULL, run_at_bottom, (void *)ends[(i + round) % 4]);
        pthread_cancel(threads[(5 - round) % 4]);
        for (int i = 0; i < 4; i++)
            pthread_join(threads[i], NULL);
    }
}

static ucontext_t host, fiber;

static void yield(void)
{
    swapcontext(&fiber, &host);
}

static void jump_and_yield(void)
{
    jump_often();
    yield();
}

static void run_fiber(int a, int b, int c, int d, int e, int f, int g, int h)
{
    EXPECT(a + b + c + d + e + f + g + h == 36);
    touch_the_stack();
    descend(20, jump_and_yield);
}

static void start_fiber(char *stack)
{
    getcontext(&fiber);
    fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_BYTES};
    fiber.uc_link = &host;
    makecontext(&fiber, (void (*)(void))run_fiber, 8, 1, 2, 3, 4, 5, 6, 7, 8);
    swapcontext(&host, &fiber);
}

static void *finish_fiber(void *unused)
{
    swapcontext(&host, &fiber);
    return unused;
}

static void *start_fiber_and_end(void *stack)
{
    start_fiber(stack);
    return NULL;
}

CASE(fibers_that_are_abandoned)
{
    char *stack = malloc(STACK_BYTES);
    start_fiber(stack);
    start_fiber(stack);
    jump_often();
    finish_fiber(NULL);
    free(stack);

    stack = mmap(NULL, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    start_fiber(stack);
    munmap(stack, STACK_BYTES);
    EXPECT(!__asan_region_is_poisoned(stack, STACK_BYTES));
}

CASE(a_fiber_that_outlives_its_thread)
{
    static char stack[STACK_BYTES];
    pthread_t thread;
    pthread_create(&thread, NULL, start_fiber_and_end, stack);
    pthread_join(thread, NULL);
    pthread_create(&thread, NULL, run_at_bottom, (void *)jump_often);
    pthread_join(thread, NULL);
    finish_fiber(NULL);
}

static void run_announced(void)
{
    const void *bottom;
    size_t bytes;
    __sanitizer_finish_switch_fiber(NULL, &bottom, &bytes);
    EXPECT(bottom && bytes);
    jump_often();
    touch_the_stack();
    __sanitizer_start_switch_fiber(NULL, bottom, bytes);
    setcontext(&host);
}

CASE(announced_fibers)
{
    void *saved, *stack = malloc(STACK_BYTES);
    const void *bottom;
    size_t bytes;
    getcontext(&fiber);
    fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_BYTES};
    makecontext(&fiber, run_announced, 0);
    __sanitizer_start_switch_fiber(&saved, stack, STACK_BYTES);
    swapcontext(&host, &fiber);
    __sanitizer_finish_switch_fiber(saved, &bottom, &bytes);
    EXPECT(bottom == stack && bytes == STACK_BYTES);
    free(stack);
}

static sigjmp_buf before_signal;

static void leave_handler(void)
{
    siglongjmp(before_signal, 1);
}

static void on_signal(int signal)
{
    touch_the_stack();
    jump_often();
    descend(5, signal == SIGUSR1 ? nothing : leave_handler);
}

static void raise_both(void)
{
    raise(SIGUSR1);
    descend(5, nothing);
    raise(SIGUSR2);
}

static void raise_first(void)
{
    raise(SIGUSR1);
}

CASE(a_signal_stack_within_the_stack)
{
    char memory[STACK_BYTES];
    stack_t former;
    sigaltstack(&(stack_t){.ss_sp = memory, .ss_size = sizeof memory}, &former);
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_ONSTACK};
    sigaction(SIGUSR1, &action, NULL);
    sigaction(SIGUSR2, &action, NULL);
    descend(20, raise_first);
    for (volatile int i = 0; i < 2; i++)
        if (!sigsetjmp(before_signal, 1))
            descend(20, raise_both);
    touch_the_stack();
    sigaltstack(&former, NULL);
}

static char *nested_stack;

static void run_nested_fiber(void)
{
    start_fiber(nested_stack);
    finish_fiber(NULL);
}

CASE(a_fiber_within_the_stack)
{
    char memory[STACK_BYTES];
    nested_stack = memory;
    descend(20, run_nested_fiber);
}

static void leave_process(void)
{
    _exit(0);
}

CASE(forks)
{
    for (volatile int shares = 0; shares < 2; shares++) {
        int status = 1;
        pid_t child = shares ? vfork() : fork();
        if (!child)
            descend(20, leave_process);
        waitpid(child, &status, 0);
        EXPECT(status == 0);
        touch_the_stack();
    }
}

CASE(a_plugin_that_comes_and_goes)
{
    for (int i = 0; i < 3; i++) {
        void *plugin = dlopen("./plugin.so", RTLD_NOW);
        EXPECT(plugin);
        char *letters = dlsym(plugin, "plugin_letters");
        EXPECT(__asan_region_is_poisoned(letters, 8) == letters + 5);
        dlclose(plugin);
        EXPECT(!__asan_region_is_poisoned(letters, 64));
    }
}

/* The quarantine is swept meanwhile, and only a fake frame has the address. */
CASE(a_block_that_only_a_local_holds)
{
    char *held[1] = {malloc(5000)};
    free(*(char **)hide(held));
    for (int i = 0; i < 20000; i++) {
        char *block = hide(malloc(5000));
        EXPECT(block != *(char **)hide(held));
        free(block);
    }
}

CASE(calls_that_stop_in_time)
{
    char text[4] = {'a', 'b', 'c', 'd'}, to[16], *unended = hide(text);
    EXPECT(memchr(unended, 'd', number(100)) == unended + 3 && strchr(unended, 'b') == unended + 1);
    EXPECT(strcmp(unended, hide("ax")) < 0 && strncmp(unended, hide("abcde"), number(4)) == 0);
    EXPECT(memcmp(unended, hide("ax345678"), number(8)) < 0 && strnlen(unended, number(4)) == 4);
    EXPECT(strspn(unended, hide("ab")) == 2 && strncasecmp(unended, hide("ABCD"), number(4)) == 0);
    EXPECT(snprintf(hide(to), number(999), hide("%.4s%.*s%%"), unended, 2, unended) == 7);
    EXPECT(snprintf(to, sizeof to, hide("%2$s%1$d"), 1, "x") == 2);
    short small;
    double real;
    EXPECT(sscanf("7 ]x% 1.5", hide("%hd %[]x]%% %lf %s"), &small, to, &real, NULL) == 3);
    EXPECT(open(hide((void *)8), O_RDONLY) < 0 && errno == EFAULT);
    EXPECT(write(1, hide((void *)0x100000000), 1) < 0 && errno == EFAULT);
}

/* Bytes that were allowed must be open. Those that were forbidden must be closed, unless a later
   byte of their grain is open. */
CASE(poisoning_at_random)
{
    enum { BYTES = 93 };
    char *pool = malloc(BYTES), is_open[BYTES];
    memset(is_open, 1, BYTES);
    srand(1);
    for (int round = 0; round < 3000; round++) {
        int start = rand() % BYTES, count = rand() % (BYTES - start + 1), opens = rand() % 2;
        (opens ? __asan_unpoison_memory_region : __asan_poison_memory_region)(pool + start, count);
        memset(is_open + start, opens, count);
        for (int i = 0; i < BYTES; i++)
            EXPECT(!is_open[i] || !__asan_address_is_poisoned(pool + i));
        for (int i = start; !opens && i < start + count; i++)
            EXPECT((i | 7) >= start + count || __asan_address_is_poisoned(pool + i));
        EXPECT(__asan_address_is_poisoned(pool + BYTES));

        start = rand() % BYTES, count = rand() % 100;
        int room = 0;
        while (room < count && !__asan_address_is_poisoned(pool + start + room))
            room++;
        EXPECT(__asan_region_is_poisoned(pool + start, count) ==
               (room < count ? pool + start + room : NULL));
    }
    free(pool);
}

CASE(a_container_at_random)
{
    enum { BYTES = 61 };
    char *items = malloc(BYTES), *end = items + BYTES, *middle = end;
    for (int round = 0; round < 1000; round++) {
        char *former = middle;
        middle = items + rand() % (BYTES + 1);
        __sanitizer_annotate_contiguous_container(items, end, former, middle);
        EXPECT(__sanitizer_verify_contiguous_container(items, middle, end));
        EXPECT(middle == former || !__sanitizer_verify_contiguous_container(items, former, end));
    }
    free(items);
}
