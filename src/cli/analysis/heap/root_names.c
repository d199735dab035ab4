/* Sorts the words of the roots by the variable, stack or mapping that they lie in. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "cli/analysis/heap/parts.h"
#include "cli/command.h"

struct naming {
    struct mdn_study *study;
    struct mdn_index root_numbers;
    struct mdn_named_roots named;
};

/* From malloc. */
static char *variable_at(const struct mdn_study *study, const struct mdn_graph_root *root,
                         uint64_t address)
{
    const struct mdn_ledger_module *module = mdn_study_module(study, root->place);
    uint64_t offset = mdn_frame_offset(root->place) + (address - root->start);
    char *name = mdn_symbols_variable(study->symbols, module->path, module->build_id, offset,
                                      root->kind != MDN_GRAPH_GLOBAL);
    return name ? name : mdn_cli_format("%s+0x%" PRIx64, basename(module->path), offset);
}

static uint32_t root_number(struct naming *naming, const struct mdn_graph_root *root,
                            uint64_t address)
{
    _Static_assert(MDN_HOLDER_GLOBAL + (int)MDN_GRAPH_ROOT_KINDS == (int)MDN_HOLDER_KINDS,
                   "in one order");
    mdn_study_require(root->kind < MDN_GRAPH_ROOT_KINDS);
    struct mdn_profile_holder holder = {.kind = MDN_HOLDER_GLOBAL + root->kind,
                                        .thread_id = (uint32_t)root->thread_id};
    if (mdn_frame_module(root->place)) {
        char *name = variable_at(naming->study, root, address);
        holder.name = mdn_study_name(naming->study, name);
        holder.module =
            mdn_study_name(naming->study, mdn_study_module(naming->study, root->place)->path);
        free(name);
    }
    uint64_t *number = mdn_index_put(&naming->root_numbers, holder.name << 32 | holder.module,
                                     holder.kind << 32 | holder.thread_id);
    if (!*number)
        *number = mdn_list_push(&naming->named.roots, holder) + 1;
    return (uint32_t)*number - 1;
}

/* Of two listings of a word, the earlier says more about it. */
static int compare_words(const void *left, const void *right)
{
    const struct mdn_graph_word *a = left, *b = right;
    if (a->address != b->address)
        return a->address < b->address ? -1 : 1;
    return (a->root > b->root) - (a->root < b->root);
}

struct mdn_named_roots mdn_study_roots(struct mdn_study *study, const struct mdn_graph_view *graph)
{
    struct naming naming = {.study = study};
    struct mdn_graph_word *words = mdn_reach_table(graph->word_count, sizeof *words);
    memcpy(words, graph->words, graph->word_count * sizeof *words);
    qsort(words, graph->word_count, sizeof *words, compare_words);
    for (size_t i = 0; i < graph->word_count; i++) {
        if (i && words[i].address == words[i - 1].address)
            continue;
        mdn_study_require(words[i].root < graph->root_count && words[i].cell < graph->cell_count);
        if (!(graph->cells[words[i].cell] & MDN_GRAPH_IN_USE))
            continue;
        struct mdn_graph_root root = graph->roots[words[i].root];
        struct mdn_root_word word = {root_number(&naming, &root, words[i].address), words[i].cell};
        mdn_list_push(&naming.named.words, word);
    }
    free(words);
    free(naming.root_numbers.entries);
    return naming.named;
}
