/* Does what each argument names, in turn. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

/* NOLINTBEGIN: these are the mistakes. */
static void *volatile kept[2];

static void overrun(void)
{
    int *numbers = malloc(10 * sizeof *numbers);
    for (int i = 0; i < 3; i++)
        numbers[10] = i;
    free(numbers);
}

static void stale(void)
{
    volatile short *numbers = malloc(2000);
    free((void *)numbers);
    (void)numbers[3];
}

static void twice(void)
{
    void *block = malloc(8);
    free(block);
    free(block);
}

static void odd(void)
{
    volatile char *text = malloc(13);
    (void)text[13];
    free((void *)text);
}

static void before(void)
{
    volatile char *text = malloc(13);
    text[-1] = 1;
    free((void *)text);
}

static void kernel(void)
{
    char *text = calloc(8, 1);
    int sink = open("/dev/null", O_WRONLY);
    write(sink, text, 9);
    close(sink);
    free(text);
}

static void lose(void)
{
    kept[0] = malloc(16);
    *(void **)kept[0] = malloc(5);
    kept[0] = NULL;
}

static void keep(void)
{
    kept[0] = malloc(7);
    kept[1] = (char *)calloc(30, 1) + 3;
}

static void stream(void)
{
    fopen("/dev/null", "r");
}

static void descriptors(void)
{
    open("/dev/zero", O_RDONLY);
    socket(AF_UNIX, SOCK_STREAM, 0);
}

static void crash(void)
{
    *(volatile int *)kept[0] = 1;
}

static void print(void)
{
    puts("printed");
}

/* The child does the rest. */
static void split(void)
{
    int status;
    if (fork() == 0)
        return;
    wait(&status);
    printf("child: %d\n", WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status));
    exit(0);
}

static void fail(void)
{
    exit(3);
}

static void die(void)
{
    raise(SIGKILL);
}
/* NOLINTEND */

int main(int argc, char **argv)
{
#define DEED(name)                                                                                 \
    {                                                                                              \
#name, name                                                                                \
    }
    static const struct {
        const char *name;
        void (*run)(void);
    } deeds[] = {DEED(overrun), DEED(stale),       DEED(twice), DEED(odd),
                 DEED(before),  DEED(kernel),      DEED(lose),  DEED(keep),
                 DEED(stream),  DEED(descriptors), DEED(crash), DEED(print),
                 DEED(split),   DEED(fail),        DEED(die),   DEED(abort)};
    for (int word = 1; word < argc; word++)
        for (size_t i = 0; i < sizeof deeds / sizeof *deeds; i++)
            if (strcmp(argv[word], deeds[i].name) == 0)
                deeds[i].run();
    return 0;
}
