// Programs with one bug each, or none, by their names in `scenes`. They know nothing of Midden. A
// guard is on one side of a block, by chance, so most repeat their mistake.
#include <dlfcn.h>
#include <malloc.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { ROUNDS = 200 };

static volatile char sink;

static char *make(size_t size)
{
    return static_cast<char *>(malloc(size));
}

static void drop(char *block)
{
    free(block);
}

static void peek(const char *at)
{
    sink = *at;
}

static void poke(char *at)
{
    *at = 1;
}

static void stale()
{
    char *block = make(40);
    drop(block);
    peek(block + 8);
}

// It never leaves the fast paths.
static void steady()
{
    for (long i = 0; i < 10000000; i++)
        stale();
}

static void overrun()
{
    for (int i = 0; i < ROUNDS; i++)
        peek(make(48) + 48);
}

static void underrun()
{
    for (int i = 0; i < ROUNDS; i++)
        peek(make(48) - 1);
}

static void off_by_one()
{
    char *block = make(13);
    poke(block + 13);
    drop(block);
}

static void double_free()
{
    char *block = make(40);
    drop(block);
    drop(block);
}

static void interior_free()
{
    drop(make(40) + 8);
}

static void moved()
{
    char *block = static_cast<char *>(realloc(calloc(1, 20000), 100));
    realloc(block, 200);
    poke(block);
}

static void deleted()
{
    char *block = new char[100];
    delete[] block;
    poke(block);
}

static void looked_up()
{
    char *block = reinterpret_cast<char *(*)(size_t)>(dlsym(RTLD_DEFAULT, "malloc"))(40);
    drop(block);
    peek(block);
}

// One site keeps all its blocks, and the bug is in another.
static void hoard()
{
    for (int i = 0; i < 2000; i++)
        make(40);
    stale();
}

static void *run_stale(void *)
{
    stale();
    return nullptr;
}

static void racing()
{
    pthread_t threads[4];
    for (pthread_t &thread : threads)
        pthread_create(&thread, nullptr, run_stale, nullptr);
    pause();
}

static struct sigaction earlier;

static void log_and_chain(int number, siginfo_t *info, void *context)
{
    write(STDOUT_FILENO, "handled\n", 8);
    if (earlier.sa_handler == SIG_DFL)
        signal(number, SIG_DFL);
    else
        earlier.sa_sigaction(number, info, context);
}

static void chained()
{
    static char signal_stack[16384];
    stack_t stack = {signal_stack, 0, sizeof signal_stack};
    struct sigaction action = {};
    action.sa_sigaction = log_and_chain;
    action.sa_flags = SA_SIGINFO | SA_ONSTACK;
    drop(make(1));
    sigaltstack(&stack, nullptr);
    sigaction(SIGSEGV, &action, &earlier);
    stale();
}

static sigjmp_buf recovery;

static void recover(int)
{
    siglongjmp(recovery, 1);
}

static void own_faults()
{
    signal(SIGSEGV, recover);
    for (volatile int i = 0; i < 3; i++) {
        drop(make(1));
        if (!sigsetjmp(recovery, true))
            peek(nullptr);
    }
    size_t page_bytes = sysconf(_SC_PAGESIZE);
    char *page = make(2 * page_bytes);
    page += -reinterpret_cast<uintptr_t>(page) % page_bytes;
    mprotect(page, page_bytes, PROT_NONE);
    if (!sigsetjmp(recovery, true))
        peek(page);
    signal(SIGSEGV, SIG_DFL);
    drop(make(1));
    puts("recovered");
    fflush(stdout);
    raise(SIGSEGV);
}

static void *churn(void *seed_pointer)
{
    enum { KEPT = 300 };
    unsigned seed = *static_cast<unsigned *>(seed_pointer);
    unsigned char *blocks[KEPT] = {};
    size_t sizes[KEPT] = {};
    for (int i = 0; i < 6000; i++) {
        size_t at = rand_r(&seed) % KEPT, size = rand_r(&seed) % (i % 4 ? 200 : 17000) + 1;
        size_t kept = i % 3 ? 0 : size < sizes[at] ? size : sizes[at];
        if (i % 3)
            free(blocks[at]);
        blocks[at] = static_cast<unsigned char *>(i % 3 == 0   ? realloc(blocks[at], size)
                                                  : i % 3 == 1 ? malloc(size)
                                                               : calloc(size, 1));
        for (size_t byte = 0; byte < (i % 3 == 2 ? size : kept); byte++)
            if (blocks[at][byte] != (i % 3 == 2 ? 0 : at % 256))
                exit(1);
        sizes[at] = malloc_usable_size(blocks[at]);
        if (sizes[at] < size || reinterpret_cast<uintptr_t>(blocks[at]) % 16)
            exit(2);
        memset(blocks[at], static_cast<int>(at), sizes[at]);
    }
    for (unsigned char *block : blocks)
        free(block);
    return nullptr;
}

static void correct()
{
    unsigned seeds[] = {1, 2};
    pthread_t thread;
    int status;
    pthread_create(&thread, nullptr, churn, &seeds[0]);
    pid_t child = fork();
    churn(&seeds[1]);
    if (child == 0)
        _exit(0);
    pthread_join(thread, nullptr);
    exit(waitpid(child, &status, 0) != child || status != 0);
}

// Guarded blocks have exactly the size that was asked for.
static void count()
{
    long guarded = 0;
    for (long i = 0; i < 200000; i++) {
        char *block = make(41);
        guarded += malloc_usable_size(block) == 41;
        drop(block);
    }
    printf("%ld\n", guarded);
}

#define SCENE(name)                                                                                \
    {                                                                                              \
#name, name                                                                                \
    }

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*play)();
    } scenes[] = {
        SCENE(stale),      SCENE(steady),      SCENE(overrun),       SCENE(underrun),
        SCENE(off_by_one), SCENE(double_free), SCENE(interior_free), SCENE(moved),
        SCENE(deleted),    SCENE(looked_up),   SCENE(hoard),         SCENE(racing),
        SCENE(chained),    SCENE(own_faults),  SCENE(correct),       SCENE(count),
    };
    for (const auto &scene : scenes) {
        if (argc > 1 && strcmp(argv[1], scene.name) == 0) {
            scene.play();
            return 0;
        }
    }
    return 2;
}
