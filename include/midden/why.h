/* Asking Midden's collector why a block is alive. Link with -lmidden.

   The answer is a shortest path of pointers from a root. Globals are tried first, then
   thread-locals, added roots, uncollectable blocks, finalizers' data and other threads' stacks. The
   caller's own stack comes last, since it holds whatever it asks about. */
#ifndef MIDDEN_WHY_H
#define MIDDEN_WHY_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct midden_gc_path midden_gc_path;

/* Later releases may add kinds. */
enum midden_gc_root_kind {
    MIDDEN_GC_ROOT_GLOBAL,
    MIDDEN_GC_ROOT_THREAD_LOCAL,
    MIDDEN_GC_ROOT_ADDED,
    MIDDEN_GC_ROOT_UNCOLLECTABLE, /* the path's first block */
    MIDDEN_GC_ROOT_FINALIZER,
    MIDDEN_GC_ROOT_STACK,  /* of another thread, or of a fiber; registers count too */
    MIDDEN_GC_ROOT_CALLER, /* nothing holds it but the calling thread's stack and registers */
};

/* The path to the block that holds an address. It stops the other threads while it searches the
   heap, and collects nothing. NULL on failure, with errno EINVAL (not in a live block), ENOMEM, or
   EAGAIN (the threads cannot be stopped now, or a block has a protected page). A path does not keep
   its blocks alive. */
midden_gc_path *midden_gc_why(const void *address) __attribute__((warn_unused_result));

/* NULL is ignored. */
void midden_gc_path_free(midden_gc_path *path);

enum midden_gc_root_kind midden_gc_path_root_kind(const midden_gc_path *path);

/* For a global, its symbol, with "+OFFSET" if the pointer is not at its start; or "FILE+0xOFFSET"
   if the file is stripped. For other roots, a few words. It lasts as long as the path. */
const char *midden_gc_path_root_name(const midden_gc_path *path);

/* The bytes that only the root's one pointer keeps alive, the caller's stack aside. */
size_t midden_gc_path_retained_bytes(const midden_gc_path *path);

/* How many blocks it has: at least one, and the last is the one that was asked about. */
size_t midden_gc_path_length(const midden_gc_path *path);

/* The start of one of them, or NULL past the end. */
void *midden_gc_path_block(const midden_gc_path *path, size_t index);

/* Where the pointer to that block lies: in the block before it, or in the root. NULL past the end,
   and where the root is no word of the program's. */
void *midden_gc_path_pointer(const midden_gc_path *path, size_t index);

/* Describes it for people on a file descriptor, leaving out the middle of a long one. */
void midden_gc_path_print(const midden_gc_path *path, int descriptor);

#ifdef __cplusplus
}
#endif

#endif
