/* midden/why.h. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "gc/altered.h"
#include "gc/bins.h"
#include "gc/why_search.h"
#include "os/memory.h"
#include "os/print.h"
#include "os/variables.h"

enum { PRINTED_AT_EACH_END = 8 };

static const struct mdn_step *step_at(const midden_gc_path *path, size_t index)
{
    static const struct mdn_step none;
    return index < path->steps.count ? (const struct mdn_step *)path->steps.items + index : &none;
}

static void name_global(midden_gc_path *path)
{
    char name[512];
    size_t offset = step_at(path, 0)->pointer - path->load_bias;
    if (!mdn_os_name_variable(path->name, offset, name, sizeof name))
        snprintf(name, sizeof name, "%.256s+0x%zx",
                 path->name[0] ? basename(path->name) : program_invocation_short_name, offset);
    memcpy(path->name, name, strlen(name) + 1);
}

static void name_root(midden_gc_path *path)
{
    static const char names[][32] = {
        [MIDDEN_GC_ROOT_THREAD_LOCAL] = "a thread-local",
        [MIDDEN_GC_ROOT_ADDED] = "an added root",
        [MIDDEN_GC_ROOT_UNCOLLECTABLE] = "an uncollectable block",
        [MIDDEN_GC_ROOT_FINALIZER] = "a finalizer's data",
        [MIDDEN_GC_ROOT_STACK] = "a stack",
        [MIDDEN_GC_ROOT_CALLER] = "the caller's stack",
    };
    if (path->kind == MIDDEN_GC_ROOT_GLOBAL)
        name_global(path);
    else if (path->thread_id)
        snprintf(path->name, sizeof path->name, "%s, in thread %d", names[path->kind],
                 path->thread_id);
    else
        snprintf(path->name, sizeof path->name, "%s", names[path->kind]);
}

struct question {
    const void *address;
    unsigned markers;
    midden_gc_path *path;
    int error;
};

static void search(void *data)
{
    struct question *question = data;
    struct mdn_cell cell;
    mdn_gc_assert_phase(MDN_GC_IDLE);
    if (!mdn_gc_find_live(question->address, &cell))
        question->error = EINVAL;
    else if (mdn_gc_altered_has_unreadable_page())
        question->error = EAGAIN;
    else if (!mdn_gc_search_path(cell, question->markers, question->path))
        question->error = ENOMEM;
}

midden_gc_path *midden_gc_why(const void *address)
{
    /* A hook of the collector's has the world stopped already, and its marks in use. */
    bool is_busy = mdn_gc_is_inhibited() || !mdn_world_has_started();
    midden_gc_path *path = is_busy || !mdn_gc_cache_attach() ? NULL : mdn_os_map(sizeof *path);
    int error = is_busy ? EAGAIN : ENOMEM;
    if (path) {
        struct question question = {address, mdn_gc_hire_markers(), path, 0};
        mdn_gc_lock();
        error = mdn_world_call_stopped(search, &question) ? question.error : EAGAIN;
        mdn_gc_unlock();
        mdn_gc_release_markers();
    }
    if (error) {
        midden_gc_path_free(path);
        errno = error;
        return NULL;
    }
    name_root(path);
    return path;
}

void midden_gc_path_free(midden_gc_path *path)
{
    if (path) {
        mdn_array_destroy(&path->steps);
        mdn_os_release(path, sizeof *path);
    }
}

enum midden_gc_root_kind midden_gc_path_root_kind(const midden_gc_path *path)
{
    return path->kind;
}

const char *midden_gc_path_root_name(const midden_gc_path *path)
{
    return path->name;
}

size_t midden_gc_path_retained_bytes(const midden_gc_path *path)
{
    return path->retained_bytes;
}

size_t midden_gc_path_length(const midden_gc_path *path)
{
    return path->steps.count;
}

void *midden_gc_path_block(const midden_gc_path *path, size_t index)
{
    return (void *)step_at(path, index)->cell;
}

void *midden_gc_path_pointer(const midden_gc_path *path, size_t index)
{
    return (void *)step_at(path, index)->pointer;
}

void midden_gc_path_print(const midden_gc_path *path, int descriptor)
{
    size_t count = path->steps.count;
    dprintf(descriptor, "%s%s retains %s\n", path->kind == MIDDEN_GC_ROOT_GLOBAL ? "global " : "",
            path->name, mdn_size_text(path->retained_bytes).text);
    dprintf(descriptor, "  -> %p\n", midden_gc_path_block(path, 0));
    for (size_t i = 1; i < count; i++) {
        if (i == PRINTED_AT_EACH_END && count - i > PRINTED_AT_EACH_END + 1) {
            dprintf(descriptor, "  ... %zu more blocks\n", count - i - PRINTED_AT_EACH_END);
            i = count - PRINTED_AT_EACH_END;
        }
        dprintf(descriptor, "  -> %p, from offset %zu\n", midden_gc_path_block(path, i),
                (size_t)(step_at(path, i)->pointer - step_at(path, i - 1)->cell));
    }
}
