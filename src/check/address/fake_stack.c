#include "check/address/fake_stack.h"

#include "check/address/abi.h"
#include "check/address/shadow.h"
#include "check/address/stacks.h"
#include "os/memory.h"
#include "os/tools.h"

enum {
    SIZES = 11,
    LEAST_FRAME_SHIFT = 6,
    RING_SHIFT = 20, /* the most bytes in a ring */
    MOST_FRAMES = 1 << (RING_SHIFT - LEAST_FRAME_SHIFT),
    FIRST_RING_BYTES = 32 * 1024,
    LEAST_FRAMES = 8,
};

/* A frame's owner is its function's stack pointer, above a byte that says whether it is in use.
   The frame's last word points to that byte, and the function clears it as it returns. */
enum { IN_USE = 1, OWNER_SHIFT = 8 };

struct ring {
    uint32_t turn, mask;
    uint32_t turn_at_landing; /* after the last jump */
    uint32_t collisions;      /* with frames in use, since they were last counted */
    bool is_full, has_lapped; /* the second, before it last grew */
};

/* The start of a mapping, in which ring N begins at (N + 1) << RING_SHIFT. Another copy of Midden
   in the process expects no more than that: see os/tools.c. */
struct fake_stack {
    uintptr_t owners[2 * MOST_FRAMES];
    struct ring rings[SIZES];
    struct fake_stack *next;
    bool is_taken;
};

#define MAPPING_BYTES ((size_t)(SIZES + 1) << RING_SHIFT)

int __asan_option_detect_stack_use_after_return;

static struct fake_stack *all; /* only ever added to */
static MDN_THREAD_LOCAL struct fake_stack *own;
static MDN_THREAD_LOCAL struct fake_stack *ready; /* the same, but NULL just after a jump */
static MDN_THREAD_LOCAL bool may_take;            /* only a thread that will give it back */

MDN_FAST size_t frame_bytes(unsigned size)
{
    return (size_t)1 << (LEAST_FRAME_SHIFT + size);
}

MDN_FAST uintptr_t *owners_of(struct fake_stack *stack, unsigned size)
{
    return stack->owners + 2 * MOST_FRAMES - (2 * MOST_FRAMES >> size);
}

MDN_FAST struct mdn_range frame_at(const struct fake_stack *stack, unsigned size, size_t index)
{
    uintptr_t start =
        (uintptr_t)stack + ((size_t)(size + 1) << RING_SHIFT) + index * frame_bytes(size);
    return (struct mdn_range){start, start + frame_bytes(size)};
}

static struct fake_stack *create(void)
{
    struct fake_stack *stack = mdn_os_map(MAPPING_BYTES + frame_bytes(SIZES - 1));
    if (!stack)
        return NULL;
    mdn_os_advise_huge((uintptr_t)stack, MAPPING_BYTES + frame_bytes(SIZES - 1), false);
    /* The compilers take a frame to be aligned to its size. */
    stack = (struct fake_stack *)mdn_align_up((uintptr_t)stack, frame_bytes(SIZES - 1));
    for (unsigned size = 0; size < SIZES; size++)
        stack->rings[size].mask =
            (uint32_t)mdn_max(FIRST_RING_BYTES / frame_bytes(size), LEAST_FRAMES) - 1;
    stack->is_taken = true;
    stack->next = mdn_load(&all);
    while (!__atomic_compare_exchange_n(&all, &stack->next, stack, true, __ATOMIC_RELEASE,
                                        __ATOMIC_RELAXED))
        continue;
    return stack;
}

static struct fake_stack *adopt(void)
{
    for (struct fake_stack *stack = mdn_load_acquire(&all); stack; stack = stack->next)
        if (!mdn_load(&stack->is_taken) &&
            !__atomic_exchange_n(&stack->is_taken, true, __ATOMIC_ACQUIRE))
            return stack;
    return create();
}

/* Of so many of the latest frames, frees those whose owners' stack pointers are in `over`, and
   counts the rest that are in use. */
static size_t sweep_ring(struct fake_stack *stack, unsigned size, size_t most,
                         struct mdn_range over)
{
    const struct ring *ring = &stack->rings[size];
    uintptr_t *owners = owners_of(stack, size);
    size_t used = 0;
    for (size_t age = mdn_min(most, ring->mask + 1); age; age--) {
        size_t i = (ring->turn - age) & ring->mask;
        uintptr_t owner = mdn_load(&owners[i]);
        if (owner & IN_USE && mdn_range_holds(over, owner >> OWNER_SHIFT)) {
            struct mdn_range frame = frame_at(stack, size, i);
            mdn_shadow_poison(frame.start, frame.end, MDN_POISON_RETURNED);
            mdn_store(&owners[i], 0);
        } else {
            used += owner & IN_USE;
        }
    }
    return used;
}

/* The first function to want a frame after a jump is near where that landed. */
static void land(struct fake_stack *stack, uintptr_t sp)
{
    struct mdn_range over = mdn_stacks_left_behind(sp);
    for (unsigned size = 0; size < SIZES; size++) {
        struct ring *ring = &stack->rings[size];
        sweep_ring(stack, size, ring->turn - ring->turn_at_landing, over);
        ring->turn_at_landing = ring->turn;
    }
}

/* Some frames in use may be those of functions that a jump passed over, and `land` missed. */
static void make_room(struct fake_stack *stack, unsigned size, uintptr_t sp)
{
    struct ring *ring = &stack->rings[size];
    size_t count = ring->mask + 1;
    size_t used = sweep_ring(stack, size, count, mdn_stacks_left_behind(sp));
    bool may_grow = count < (size_t)MOST_FRAMES >> size;
    ring->collisions = 0;
    ring->is_full = !may_grow && used > count - count / 4;
    if (may_grow && used > count / 8) {
        ring->has_lapped |= ring->turn > count;
        ring->mask = 2 * ring->mask + 1;
        ring->turn = (uint32_t)count;
    }
}

/* A signal handler that comes before the claim returns its frames before this goes on. */
MDN_FAST uintptr_t claim(struct fake_stack *stack, unsigned size, size_t index, size_t bytes,
                         uintptr_t sp)
{
    enum { MOST_OPENED_WHOLE = 3 };
    uintptr_t *owner = &owners_of(stack, size)[index];
    struct mdn_range frame = frame_at(stack, size, index);
    mdn_store(owner, sp << OWNER_SHIFT | IN_USE);
    mdn_compiler_fence();
    if (size <= MOST_OPENED_WHOLE)
        __builtin_memset(mdn_shadow_of(frame.start), 0, frame_bytes(size) / MDN_SHADOW_GRAIN);
    else
        mdn_shadow_open(frame.start, frame.start + bytes);
    ((uintptr_t **)frame.end)[-1] = owner;
    mdn_shadow_of(frame.end)[-1] = MDN_POISON_FRAME_END;
    return frame.start;
}

MDN_SLOW static uintptr_t take_slow(unsigned size, size_t bytes, uintptr_t sp)
{
    if (!own && may_take) {
        may_take = false;
        own = adopt();
    }
    struct fake_stack *stack = own;
    if (!stack)
        return 0;
    if (!ready)
        land(ready = stack, sp);
    struct ring *ring = &stack->rings[size];
    do {
        if (++ring->collisions > ring->mask / 4 + 1)
            make_room(stack, size, sp);
        size_t index = ring->turn++ & ring->mask;
        if (!(mdn_load(&owners_of(stack, size)[index]) & IN_USE))
            return claim(stack, size, index, bytes, sp);
    } while (!ring->is_full);
    return 0;
}

MDN_FAST uintptr_t take(unsigned size, size_t bytes, uintptr_t sp)
{
    struct fake_stack *stack = ready;
    if (mdn_likely(stack)) {
        struct ring *ring = &stack->rings[size];
        size_t index = ring->turn++ & ring->mask;
        if (mdn_likely(!(mdn_load(&owners_of(stack, size)[index]) & IN_USE)))
            return claim(stack, size, index, bytes, sp);
    }
    return take_slow(size, bytes, sp);
}

/* Functions do this themselves for the smaller sizes. */
MDN_FAST void give_back(unsigned size, uintptr_t frame, size_t bytes)
{
    mdn_shadow_poison(frame, frame + bytes, MDN_POISON_RETURNED);
    mdn_store_release(((uint8_t **)(frame + frame_bytes(size)))[-1], 0);
}

#define DEFINE_SIZE(size)                                                                          \
    uintptr_t __asan_stack_malloc_##size(size_t bytes)                                             \
    {                                                                                              \
        return take(size, bytes, (uintptr_t)__builtin_dwarf_cfa());                                \
    }                                                                                              \
    uintptr_t __asan_stack_malloc_always_##size(size_t bytes)                                      \
        __attribute__((alias("__asan_stack_malloc_" #size)));                                      \
    void __asan_stack_free_##size(uintptr_t frame, size_t bytes)                                   \
    {                                                                                              \
        give_back(size, frame, bytes);                                                             \
    }

MDN_FRAME_SIZES(DEFINE_SIZE)

void mdn_fake_stack_abandon(struct mdn_range stack)
{
    for (unsigned size = 0; own && size < SIZES; size++)
        if (own->rings[size].turn)
            sweep_ring(own, size, SIZE_MAX, stack);
}

void mdn_fake_stack_note_jump(void)
{
    ready = NULL;
}

static bool find_in(struct fake_stack *stack, uintptr_t address, struct mdn_fake_frame *frame)
{
    size_t offset = address - (uintptr_t)stack;
    if (offset >= MAPPING_BYTES || !(offset >> RING_SHIFT))
        return false;
    unsigned size = (unsigned)(offset >> RING_SHIFT) - 1;
    const struct ring *ring = &stack->rings[size];
    size_t index = offset % (1 << RING_SHIFT) / frame_bytes(size);
    uintptr_t owner = mdn_load(&owners_of(stack, size)[index]);
    *frame = (struct mdn_fake_frame){.range = frame_at(stack, size, index),
                                     .owner_sp = owner & IN_USE ? owner >> OWNER_SHIFT : 0,
                                     .may_be_reused =
                                         ring->has_lapped || ring->turn > ring->mask + 1 + index};
    return true;
}

bool mdn_fake_stack_find(uintptr_t address, struct mdn_fake_frame *frame)
{
    struct fake_stack *stack = mdn_load_acquire(&all);
    while (stack && !find_in(stack, address, frame))
        stack = stack->next;
    return stack;
}

void *__asan_get_current_fake_stack(void)
{
    return own;
}

void *__asan_addr_is_in_fake_stack(void *stack, void *address, void **start, void **end)
{
    struct mdn_fake_frame frame;
    if (!stack || !find_in(stack, (uintptr_t)address, &frame) || !frame.owner_sp)
        return NULL;
    if (start)
        *start = (void *)frame.range.start;
    if (end)
        *end = (void *)frame.range.end;
    return (void *)frame.owner_sp;
}

/* Frames in use are roots, and the others must not be: they would hide leaks. */

static uintptr_t handle_of_caller(void)
{
    return own ? (uintptr_t)own : (uintptr_t)&all;
}

static void visit_frames(struct fake_stack *stack, mdn_frame_visitor *visit, void *data)
{
    for (unsigned size = 0; size < SIZES; size++)
        for (size_t i = 0; stack->rings[size].turn && i <= stack->rings[size].mask; i++)
            if (mdn_load(&owners_of(stack, size)[i]) & IN_USE)
                visit(frame_at(stack, size, i), data);
}

/* Those that no thread has may still hold fibers' frames, and count as the caller's. */
static void each_frame(uintptr_t handle, mdn_frame_visitor *visit, void *data)
{
    for (struct fake_stack *stack = mdn_load_acquire(&all); stack; stack = stack->next)
        if ((uintptr_t)stack == handle ||
            (handle == handle_of_caller() && !mdn_load(&stack->is_taken)))
            visit_frames(stack, visit, data);
}

/* libgc looks for pointers on the real stack alone, and would free what only a local holds. */
extern void GC_init(void) __attribute__((weak));

void mdn_fake_stack_start(enum mdn_choice wanted)
{
    static const struct mdn_fake_stacks ours = {handle_of_caller, each_frame};
    mdn_own_fake_stacks = &ours;
    __asan_option_detect_stack_use_after_return =
        wanted == MDN_CHOICE_UNSAID ? !GC_init : wanted == MDN_CHOICE_ON;
    may_take = true;
}

void mdn_fake_stack_start_thread(void)
{
    may_take = true;
}

void mdn_fake_stack_end_thread(void)
{
    struct fake_stack *stack = own;
    may_take = false;
    own = ready = NULL;
    mdn_compiler_fence();
    if (stack)
        mdn_store_release(&stack->is_taken, false);
}
