/* Only a local in a fake frame leads to the list. */
#include <midden/gc.h>

#include "cases.h"

struct node {
    struct node *next;
    long value;
};

__attribute__((noinline)) static void push(struct node **list, long value)
{
    struct node *node = midden_gc_alloc(sizeof *node);
    *node = (struct node){*list, value};
    *list = node;
}

CASE(a_list_that_only_a_local_holds)
{
    struct node *list = NULL, *garbage = NULL;
    for (long i = 0; i < 1000; i++) {
        push(&list, i);
        garbage = NULL;
        push(&garbage, -1);
    }
    midden_gc_collect();
    for (long i = 0; i < 10000; i++)
        push(&garbage, -1);
    for (long i = 1000; i--; list = list->next)
        EXPECT(list && list->value == i);
}
