/* Programs to profile, one for each name in `scenes`. They are built as a user would build them,
   and know nothing of Midden. One that is to be asked for a snapshot prints a line when ready. */
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#if __has_attribute(noclone)
#define SITE __attribute__((noinline, noclone)) static
#else
#define SITE __attribute__((noinline)) static
#endif

enum { KIB = 1024, MIB = 1024 * 1024 };

struct node {
    struct node *next;
    char text[];
};

static void *volatile sink;
static struct node **volatile table;
static struct node *volatile cache, *volatile backlog, *volatile alias;
static __thread struct node *volatile per_thread;

static void *used(void *block)
{
    __asm__ volatile("" : "+r"(block) : : "memory");
    return block;
}

#define LIST_MAKER(name, bytes)                                                                    \
    SITE struct node *name(struct node *head, long count)                                          \
    {                                                                                              \
        while (count--) {                                                                          \
            struct node *node = calloc(1, bytes);                                                  \
            node->next = head;                                                                     \
            head = node;                                                                           \
        }                                                                                          \
        return head;                                                                               \
    }
LIST_MAKER(make_entries, 1024)
LIST_MAKER(make_jobs, 256)
LIST_MAKER(make_notes, 512)
LIST_MAKER(make_links, 16)
LIST_MAKER(make_odd, 1100)

SITE struct node **make_table(size_t slots)
{
    return used(calloc(slots, sizeof(struct node *)));
}

SITE void lose(size_t bytes)
{
    sink = calloc(1, bytes);
    sink = NULL;
}

SITE void wipe_stack(void)
{
    char dead[16 * KIB];
    explicit_bzero(dead, sizeof dead);
}

static void say(const char *format, long number)
{
    dprintf(STDOUT_FILENO, format, number);
}

static void await_line(void)
{
    char letter;
    while (read(STDIN_FILENO, &letter, 1) == 1 && letter != '\n')
        continue;
}

#define CHURNER(number)                                                                            \
    SITE void churn_##number(void)                                                                 \
    {                                                                                              \
        free(used(malloc(24 + 40 * (number))));                                                    \
    }
#define EACH_DIGIT(DO) DO(0) DO(1) DO(2) DO(3) DO(4) DO(5) DO(6) DO(7) DO(8) DO(9)
EACH_DIGIT(CHURNER)

static void churn(long pairs)
{
    cache = make_entries(NULL, 10L * KIB);
    for (long i = 0; i < pairs / 10; i++) {
#define CALL(number) churn_##number();
        EACH_DIGIT(CALL)
    }
    lose(KIB);
}

/* 100 MiB, through a global, a table and its lists. */
static void hold(long unused)
{
    table = make_table(100);
    for (int i = 0; i < 100; i++)
        table[i] = make_entries(NULL, KIB);
    strcpy(table[7]->text, "a secret of the program's");
    wipe_stack();
    say("%lx\n", (long)table[7]->next->next->next->text);
    say("%ld\n", getpid());
    wipe_stack();
    await_line();
}

/* What a stack or a mapping holds is no list, since a stale word would take its whole tail. */
static void *hold_in_thread(void *ready)
{
    struct node *volatile locals[4 * KIB];
    for (int i = 0; i < 4 * KIB; i++)
        locals[i] = make_notes(NULL, 1);
    per_thread = make_jobs(NULL, 4L * KIB);
    wipe_stack();
    pthread_barrier_wait(ready);
    pause();
    return locals[0];
}

static void roots(long unused)
{
    static pthread_barrier_t ready;
    pthread_t thread;
    pthread_barrier_init(&ready, NULL, 2);
    pthread_create(&thread, NULL, hold_in_thread, &ready);
    struct node **mapped = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
    for (int i = 0; i < 3 * KIB; i++)
        mapped[1000 + i] = make_entries(NULL, 1);
    /* The second half of this list has two holders. */
    alias = make_entries(NULL, 2L * KIB);
    cache = make_entries(alias, 4L * KIB);
    table = aligned_alloc(64L * KIB, 192L * KIB);
    memset(table, 0, 192L * KIB);
    table[20000] = make_odd(NULL, 1);
    mprotect((char *)table + 64L * KIB, 64L * KIB, PROT_NONE);
    pthread_barrier_wait(&ready);
}

static void work(int orders)
{
    for (char order; read(orders, &order, 1) == 1;) {
        for (int i = 0; i < 10; i++)
            lose(2L * KIB);
        /* Last, so that what allocating leaves in registers is not a lost block's address. */
        backlog = make_jobs(backlog, 8L * KIB);
        wipe_stack();
        say("%ld\n", getpid());
    }
}

/* For each line, each of two workers does some work and says so. */
static void daemon_with_workers(long unused)
{
    int orders[2][2];
    for (int i = 0; i < 2; i++) {
        if (pipe(orders[i]) == 0 && fork() == 0) {
            work(orders[i][0]);
            _exit(1);
        }
    }
    for (char letter; read(STDIN_FILENO, &letter, 1) == 1;)
        if (write(orders[0][1], "", 1) + write(orders[1][1], "", 1) != 2)
            exit(1);
}

static void die(long signal_number)
{
    cache = make_entries(NULL, 2L * KIB);
    raise((int)signal_number);
}

static void doze(long forever)
{
    cache = make_entries(NULL, 2L * KIB);
    say("%ld\n", getpid());
    if (forever)
        pause();
    else
        sleep(1000);
    exit(3);
}

static void ignore(int signal_number)
{
}

static void tick(long microseconds)
{
    cache = make_entries(NULL, 2L * KIB);
    signal(SIGALRM, ignore);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, microseconds}, {0, microseconds}}, NULL);
    say("%ld\n", getpid());
    await_line();
}

static void many(long count)
{
    cache = make_links(NULL, count);
}

SITE void *grow_buffer(void *buffer, size_t bytes)
{
    return used(realloc(buffer, bytes));
}

static void phases(long unused)
{
    for (struct node *node = make_notes(NULL, 64L * KIB), *next; node; node = next) {
        next = node->next;
        free(node);
    }
    cache = make_odd(NULL, 8L * KIB);
    for (size_t bytes = 1; bytes <= MIB; bytes++)
        sink = grow_buffer(sink, bytes);
    if (grow_buffer(sink, (size_t)1 << 60))
        exit(1);
}

static void *outlive_main(void *unused)
{
    usleep(20000);
    cache = make_entries(NULL, KIB);
    return NULL;
}

static void leave_main(long unused)
{
    pthread_t thread;
    pthread_create(&thread, NULL, outlive_main, NULL);
    pthread_exit(NULL);
}

static void *churn_and_fork(void *rounds)
{
    for (long i = 0; i < (long)rounds; i++) {
        void *mine = malloc(16 + i % 5000),
             *theirs = __atomic_exchange_n(&sink, mine, __ATOMIC_ACQ_REL);
        free(theirs);
        if (i % 200000 == 100000) {
            pid_t child = fork();
            if (child == 0)
                _exit(!used(malloc(MIB)));
            int status;
            if (waitpid(child, &status, 0) != child || status != 0)
                exit(1);
        }
    }
    return NULL;
}

static void threads(long rounds)
{
    pthread_t others[4];
    say("%ld\n", getpid());
    for (int i = 0; i < 4; i++)
        pthread_create(&others[i], NULL, churn_and_fork, (void *)rounds);
    await_line();
    for (int i = 0; i < 4; i++)
        pthread_join(others[i], NULL);
}

static void dispositions(long unused)
{
    struct sigaction action;
    sigaction(SIGTERM, NULL, &action);
    exit(action.sa_handler != SIG_DFL || signal(SIGTERM, SIG_IGN) != SIG_DFL ||
         raise(SIGTERM) != 0 || signal(SIGTERM, SIG_DFL) != SIG_IGN);
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*play)(long number);
    } scenes[] = {
        {"churn", churn},     {"daemon", daemon_with_workers},
        {"die", die},         {"dispositions", dispositions},
        {"doze", doze},       {"hold", hold},
        {"many", many},       {"leave-main", leave_main},
        {"phases", phases},   {"roots", roots},
        {"threads", threads}, {"tick", tick},
    };
    for (size_t i = 0; argc > 1 && i < sizeof scenes / sizeof *scenes; i++) {
        if (strcmp(argv[1], scenes[i].name) == 0) {
            scenes[i].play(argc > 2 ? strtol(argv[2], NULL, 10) : 0);
            return 0;
        }
    }
    return 2;
}
