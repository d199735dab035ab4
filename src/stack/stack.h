/* Call stacks, captured inside the program: on optimised code with no frame pointers, from any
   thread or signal handler, with no call to malloc and no change to errno. Each distinct stack is
   stored once and for good, and named by a small number. Its frames are places in files, not
   addresses, so they stay true when a library is unloaded and another takes its place. */
#ifndef MDN_STACK_STACK_H
#define MDN_STACK_STACK_H

#include "os/frames.h"

enum { MDN_STACK_MOST_FRAMES = 128 };

/* From a constructor: makes fork safe. Capturing works before it too. */
void mdn_stack_start(void);

/* The number of the stack that begins at `origin`, which is on the calling thread, cut to its
   innermost `depth` frames. Numbers count up from 1. The result is 0, the empty stack, if memory
   runs out or a signal handler has interrupted the storing of another. */
uint32_t mdn_stack_capture(const struct mdn_origin *origin, unsigned depth);

/* How much of the code that is in no file a walk goes on through. At first, none. */
enum mdn_generated_code {
    MDN_GENERATED_NONE,
    MDN_GENERATED_STUBS,  /* what returns straight after its call, which shows its frame exactly */
    MDN_GENERATED_FRAMES, /* the rest too, by frame pointers that it may not keep */
};

void mdn_stack_follow_generated(enum mdn_generated_code code);

/* From now on every stack gets a number above mdn_stack_count, even if it has had one before. So
   the child of a fork can tell what it did from what it inherited. No other thread may run. */
void mdn_stack_renumber(void);

extern MDN_HIDDEN struct mdn_range mdn_stack_loader;
void mdn_stack_forget_unloaded(void);

/* Every call of free must come here first, with its return address: the loader frees a library's
   records as it unloads it, and that is how cached facts about its addresses are dropped. */
MDN_FAST void mdn_stack_notice_free(const void *caller)
{
    if (mdn_unlikely((uintptr_t)caller < mdn_load(&mdn_stack_loader.end) &&
                     (uintptr_t)caller >= mdn_load(&mdn_stack_loader.start)))
        mdn_stack_forget_unloaded();
}

/* If not NULL, called with the loader's own copy of the path of each module that is met. It is for
   a malloc that learns of unloading in another way. */
extern MDN_HIDDEN void (*mdn_stack_on_module)(const char *path);

/* What follows takes no lock, so it works while the world is stopped. */

typedef struct {
    uint64_t bits;
} mdn_frame;

enum { MDN_FRAME_OFFSET_BITS = 48 };

/* 0 for code that is in no file. */
static inline uint32_t mdn_frame_module(mdn_frame frame)
{
    return (uint32_t)(frame.bits >> MDN_FRAME_OFFSET_BITS);
}

/* An address within the calling (or interrupted) instruction, as the module was linked: ready
   for mdn_symbols_find or addr2line, with nothing to subtract. */
static inline uint64_t mdn_frame_offset(mdn_frame frame)
{
    return frame.bits & ((UINT64_C(1) << MDN_FRAME_OFFSET_BITS) - 1);
}

/* Innermost first. */
const mdn_frame *mdn_stack_frames(uint32_t stack, size_t *count);

/* The highest number so far. */
uint32_t mdn_stack_count(void);

struct mdn_module {
    const char *path;
    const char *build_id; /* hexadecimal, or empty */
};

/* Modules count up from 1 too. Both strings of module 0 are empty. */
struct mdn_module mdn_stack_module(uint32_t module);
uint32_t mdn_stack_module_count(void);

/* The dynamic loader's number, or 0 if no stack has passed through it. */
uint32_t mdn_stack_loader_module(void);

/* The same for libc. */
uint32_t mdn_stack_libc_module(void);

#endif
