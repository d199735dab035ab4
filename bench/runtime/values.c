/* Stores of young objects into an old array of two million values: values FORM. Prints the seconds.

   plain   references
   boxed   NaN-boxed, with the tagging declared
   unions  a kind beside each word, with trace_elements
   traced  NaN-boxed, with a trace function and midden_precise_touch */
#include "../precise/moving.h"

enum { SLOTS = 2000000, STORES = 2000000, GARBAGE_DEPTH = 2 };
enum form { PLAIN, BOXED, UNIONS, TRACED, FORMS };

#define BOX_MASK (UINT64_C(0xffff) << 48)
static const uint64_t box_tag = UINT64_C(0xfffc) << 48;

static void trace_boxes(void *object, size_t length, midden_visitor *visit, void *context)
{
    for (uint64_t *word = object; length--; word++) {
        uint64_t address = *word & ~BOX_MASK;
        if ((*word & BOX_MASK) == box_tag) {
            visit(&address, context);
            *word = address | box_tag;
        }
    }
}

static void trace_unions(void *object, size_t first, size_t count, midden_visitor *visit,
                         void *context)
{
    for (uint64_t *pair = (uint64_t *)object + 2 * first; count--; pair += 2)
        if (pair[0])
            visit(&pair[1], context);
}

int main(int argc, char **argv)
{
    static const char *const names[FORMS] = {"plain", "boxed", "unions", "traced"};
    enum form form = 0;
    while (form < FORMS && (argc != 2 || strcmp(argv[1], names[form])))
        form++;
    if (form == FORMS) {
        fputs("usage: values plain|boxed|unions|traced\n", stderr);
        return 2;
    }
    struct midden_type_info infos[FORMS] = {table_info,
                                            table_info,
                                            {.element_size = 16, .trace_elements = trace_unions},
                                            {.element_size = 8, .trace = trace_boxes}};
    infos[BOXED].tag_mask = BOX_MASK;
    infos[BOXED].reference_tags = &box_tag;
    infos[BOXED].reference_tag_count = 1;
    start_heap(&(struct midden_precise_options){0});
    uint64_t *array =
        midden_precise_alloc_array(heap, midden_type_define(&infos[form], sizeof *infos), SLOTS);
    if (!array || midden_precise_pin(heap, array))
        return 1;

    uint64_t state = 1;
    double start = now_seconds();
    for (long i = 0; i < STORES; i++) {
        weigh(tree(GARBAGE_DEPTH));
        size_t slot = next_random(&state) % SLOTS;
        struct node *node = tree(0);
        if (form == PLAIN) {
            midden_precise_store(heap, array, &array[slot], node);
        } else if (form == BOXED) {
            midden_precise_store_tagged(heap, array, &array[slot], (uintptr_t)node | box_tag);
        } else if (form == UNIONS) {
            array[2 * slot] = 1;
            midden_precise_store(heap, array, &array[2 * slot + 1], node);
        } else {
            array[slot] = (uintptr_t)node | box_tag;
            midden_precise_touch(heap, array);
        }
    }
    return printf("%.3f\n", now_seconds() - start) < 0;
}
