/* A program with its own malloc that insists on having one thread, as Chromium's zygote does. */
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
static _Alignas(16) char pool[1 << 20];
static size_t used_bytes;

static void *take(size_t size)
{
    if (size > sizeof pool / 2 - used_bytes)
        return NULL;
    char *block = pool + used_bytes;
    used_bytes += (size + 15) & ~(size_t)15;
    return block;
}

void *malloc(size_t size)
{
    return take(size);
}

void *calloc(size_t count, size_t size)
{
    return take(count * size);
}

/* It may copy too much, but stays inside the pool. */
void *realloc(void *block, size_t size)
{
    void *moved = take(size);
    return moved && block ? memmove(moved, block, size) : moved;
}

void free(void *block)
{
    (void)block;
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

/* A folder has two links, and one more for each folder in it. */
static int has_one_thread(void)
{
    struct stat tasks;
    return stat("/proc/self/task", &tasks) == 0 && tasks.st_nlink == 3;
}

int main(void)
{
    int status = -1;
    pid_t child = fork();
    if (child == 0)
        _exit(!has_one_thread());
    return !(waitpid(child, &status, 0) == child && status == 0 && has_one_thread());
}
