/* Blocks that are lost, and blocks that only seem so. */
#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <threads.h>
#include <ucontext.h>
#include <unistd.h>

#include "cases.h"

static NOINLINE char *link_to(void *next, size_t size)
{
    char *node = take(size);
    memcpy(node, &next, sizeof next);
    return node;
}

CASE(shapes)
{
    static char *volatile kept;
    kept = link_to(link_to(NULL, 1000), 1000) + 500;
    for (long i = 0; i < number; i++)
        take(10);
    char *tail = link_to(NULL, 40), *head = tail;
    for (long i = 0; i < number; i++)
        head = link_to(head, 40);
    char *self = link_to(NULL, 64);
    *(char *volatile *)self = self;
}

CASE(long_ring)
{
    char *first = NULL, *last = NULL;
    for (long i = 0; i < number; i++) {
        last = link_to(last, 16);
        first = first ? first : last;
    }
    *(char *volatile *)first = last;
}

static NOINLINE void lose_in_large_frame(void)
{
    char *volatile frame[4000];
    char *block = take(77);
    for (int i = 0; i < 4000; i++)
        frame[i] = block;
}

CASE(lose_and_return)
{
    lose_in_large_frame();
}

static NOINLINE void exit_over_stale_words(void)
{
    char unwritten[8000];
    opaque(unwritten);
    exit(0);
}

CASE(lose_and_exit)
{
    lose_in_large_frame();
    exit_over_stale_words();
}

static void *lose_in_thread(void *unused)
{
    lose_in_large_frame();
    return unused;
}

static pthread_barrier_t holding;

static void *hold_in_thread(void *unused)
{
    char *volatile block = take(200);
    pthread_barrier_wait(&holding);
    while (block)
        pause();
    return unused;
}

CASE(threads)
{
    pthread_t thread;
    pthread_barrier_init(&holding, NULL, 2);
    pthread_create(&thread, NULL, hold_in_thread, NULL);
    pthread_barrier_wait(&holding);
    pthread_create(&thread, NULL, lose_in_thread, NULL);
    pthread_join(thread, NULL);
}

static int lose_in_c11_thread(void *unused)
{
    lose_in_large_frame();
    return 5;
}

CASE(c11_thread)
{
    thrd_t thread;
    int result;
    require(thrd_create(&thread, lose_in_c11_thread, NULL) == thrd_success);
    require(thrd_join(thread, &result) == thrd_success && result == 5);
}

static ucontext_t home, fiber;

static void hold_in_fiber(void)
{
    char *volatile block = take(300);
    swapcontext(&fiber, &home);
    free(block);
}

static void *map(size_t bytes)
{
    return mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

CASE(hiding_places)
{
    static char *volatile protected;
    static volatile uintptr_t tagged;
    static __thread char *volatile local;
    size_t page = getpagesize();
    for (int i = 0; i < 2; i++) {
        free(protected);
        protected = aligned_alloc(page, 3 * page);
        *(char **)(protected + 2 * page) = i ? take(100) : NULL;
        require(mprotect(protected + page, page, PROT_NONE) == 0);
    }
    sigaltstack(&(stack_t){.ss_sp = take(100000), .ss_size = 100000}, NULL);
    *(char *volatile *)map(page) = take(400);
    tagged = (uintptr_t)take(500) | (uintptr_t)0xbeef << 48;
    local = take(600);
    setenv("KEPT", "by libc", 1);
    int ends[2];
    require(pipe(ends) == 0);
    epoll_ctl(epoll_create1(0), EPOLL_CTL_ADD, ends[0], &(struct epoll_event){.data.ptr = take(8)});
    getcontext(&fiber);
    fiber.uc_stack = (stack_t){.ss_sp = map(65536), .ss_size = 65536};
    makecontext(&fiber, hold_in_fiber, 0);
    swapcontext(&home, &fiber);
    churn(100);
    take(77);
}

static char *freed_late;

__attribute__((destructor)) static void free_late(void)
{
    free(freed_late ? (char *)~(uintptr_t)freed_late : NULL);
}

CASE(free_in_destructor)
{
    freed_late = (char *)~(uintptr_t)take(10);
}

CASE(plugins)
{
    for (int i = 0; more_arguments[i]; i++) {
        void *plugin = dlopen(more_arguments[i], RTLD_NOW);
        require(plugin);
        void *(*enter)(size_t) = (void *(*)(size_t))dlsym(plugin, "enter");
        opaque(enter(100 - i));
        printf("%p\n", (void *)enter);
        dlclose(plugin);
    }
}

static void *idle(void *unused)
{
    for (;;)
        pause();
}

CASE(beside_a_stack)
{
    enum { HALF = 1 << 20 };
    char *arena = mmap(NULL, 2 * HALF, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, arena + HALF, HALF);
    pthread_create(&thread, &attributes, idle, NULL);
    *(void *volatile *)arena = take(100);
}

CASE(in_a_block_of_odd_size)
{
    static void **volatile holder;
    holder = (void **)take(21);
    holder[1] = take(100);
    churn(100);
    touch(holder[1]);
}
