/* Built twice: on malloc, and with COLLECTED on libgc. */
#include <stdlib.h>
#include <string.h>

#include "guest/guest.h"

#ifdef COLLECTED
#define GC_THREADS
#define GC_NO_THREAD_REDIRECTS
#include <gc/gc.h>
#define malloc GC_malloc
#define calloc(count, size) GC_malloc((count) * (size))
#define realloc GC_realloc
#define free(block) (void)(block)

__attribute__((constructor)) static void start(void)
{
    GC_INIT();
}
#endif

enum { NODES = 24 * 1024, NODE_BYTES = 1000, BUFFERS = 8 };

struct node {
    struct node *next;
    size_t number;
    char rest[NODE_BYTES];
};

static void use_buffers(void)
{
    char *buffers[BUFFERS];
    for (size_t i = 0; i < BUFFERS; i++) {
        require((buffers[i] = calloc(1, 2 * MIB)) && !buffers[i][MIB]);
        memset(buffers[i], 1, 2 * MIB);
    }
    for (size_t mib = 9; mib < 20; mib += 9)
        require((buffers[0] = realloc(buffers[0], mib * MIB)) && buffers[0][MIB] == 1);
    for (size_t i = 0; i < BUFFERS; i++)
        free(buffers[i]);
}

void use_memory(void)
{
    struct node *list = NULL;
    for (size_t i = 0; i < NODES; i++) {
        struct node *node = malloc(sizeof *node);
        require(node);
        *node = (struct node){.next = list, .number = i};
        list = node;
    }
    use_buffers();
    for (size_t i = NODES; i-- > 0;) {
        struct node *next = list->next;
        require(list->number == i);
        free(list);
        list = next;
    }
}

bool is_mode(const char *name)
{
    const char *mode = getenv("TEST_MODE");
    return mode && strcmp(mode, name) == 0;
}

void rouse_helpers(void)
{
    size_t before = thread_count();
    use_memory();
    if (getenv("EXPECT_HELPERS"))
        require_at_least(thread_count(), before > 1 ? before : 2);
}
