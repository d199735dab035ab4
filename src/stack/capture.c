/* Walking a stack, with memoisation.

   A walk is a chain of dependent loads: the return address gives the rule, and the
   rule gives the next return address. But a walk is a function of its origin and the few words
   that it reads, and programs allocate from the same stacks over and over. So a walk leaves a
   memo of those words, and if the stack holds the same words again, the answer comes from
   independent loads. Programs also repeat themselves in order, so the memo is first guessed
   from those that the thread used last. Failing that, the first few steps of a walk choose it. */
#include "os/memory.h"
#include "os/probe.h"
#include "stack/depot.h"
#include "stack/modules.h"
#include "stack/rules.h"

enum { CHOOSING_STEPS = 6, MEMO_WORDS = 34, MEMO_BITS = 11, HINT_BITS = 13 };
#define HISTORY_MASK ((UINT64_C(1) << 3 * MEMO_BITS) - 1)

/* A position in a walk. The frame pointer is loaded only if a rule needs it. */
struct cursor {
    uintptr_t pc, sp;
    const uintptr_t *fp_slot;
    uintptr_t link;
};

/* All threads share the memos, under a sequence lock that nobody waits for. */
struct memo {
    _Alignas(MDN_CACHE_LINE_BYTES) uint32_t sequence; /* odd while it is written */
    uint32_t stack;
    uint64_t key;
    uintptr_t sp;
    size_t count;
    struct witness {
        const uintptr_t *slot;
        uintptr_t word;
    } witnesses[MEMO_WORDS];
};

struct cache {
    uint16_t hints[1 << HINT_BITS]; /* which memo came next, by history and origin */
    struct memo memos[1 << MEMO_BITS];
};

static void *cache;

/* The numbers of this thread's last memos. */
static MDN_THREAD_LOCAL uint64_t history;

/* Memory about this thread's stack pointer that has been found readable. A smashed stack, or
   wrong unwind information, must end a walk and not the program. */
static MDN_THREAD_LOCAL struct mdn_range readable;

static MDN_SLOW bool probe(uintptr_t address)
{
    enum { NEAR_BYTES = 256 * 1024 };
    uintptr_t page = mdn_align_down(address, mdn_os_page_bytes());
    struct mdn_range known = readable, wanted = {page, page + mdn_os_page_bytes()};
    if (wanted.end < page || mdn_os_readable_up(page, wanted.end) != wanted.end)
        return false;
    if (page - known.end < NEAR_BYTES && mdn_os_readable_up(known.end, page) == page)
        wanted.start = known.start;
    else if (known.start - page < NEAR_BYTES &&
             mdn_os_readable_up(page, known.start) == known.start)
        wanted.end = known.end;
    readable = wanted;
    return true;
}

MDN_FAST bool can_read(uintptr_t address)
{
    return address % sizeof address == 0 &&
           (mdn_likely(mdn_range_holds(readable, address)) || probe(address));
}

/* `draft`, if not NULL, notes the word; its count goes on rising when it is full. */
MDN_FAST bool read_word(uintptr_t address, uintptr_t *word, struct memo *draft)
{
    if (mdn_unlikely(!can_read(address))) {
        if (draft)
            draft->count = MEMO_WORDS + 1;
        return false;
    }
    *word = *(const uintptr_t *)address;
    if (draft && draft->count++ < MEMO_WORDS)
        draft->witnesses[draft->count - 1] = (struct witness){(const uintptr_t *)address, *word};
    return true;
}

static MDN_SLOW bool step_over_signal(struct cursor *cursor)
{
    const ucontext_t *context = (const ucontext_t *)(cursor->sp + MDN_SIGNAL_CONTEXT_OFFSET);
    uintptr_t end = (uintptr_t)(&context->uc_mcontext + 1);
    if (mdn_os_readable_up((uintptr_t)context, end) != end)
        return false;
    struct mdn_origin origin = mdn_origin_of_context(context);
    *cursor = (struct cursor){origin.pc, origin.sp, mdn_context_fp_slot(context), origin.link};
    return true;
}

/* Whether a frame pointer that may be none leads a little way up the stack, to a return address. */
static MDN_SLOW bool is_plausible_frame(uintptr_t fp, uintptr_t sp, struct memo *draft)
{
    enum { LARGEST_FRAME_BYTES = 256 * 1024 };
    uintptr_t pc;
    if (fp - sp >= LARGEST_FRAME_BYTES || !read_word(fp + sizeof fp, &pc, draft))
        return false;
    struct mdn_code_place caller = mdn_modules_place((pc & MDN_CODE_ADDRESS_MASK) - 1);
    return mdn_frame_module(caller.frame) ? caller.is_code : mdn_rules_guess_generated();
}

/* Moves to the caller, if there is one. */
MDN_FAST bool step(struct cursor *cursor, const struct mdn_unwind_rule *rule, struct memo *draft)
{
    uintptr_t cfa = cursor->sp + (uintptr_t)rule->cfa_offset, fp = 0;
    if (mdn_unlikely(rule->cfa != MDN_CFA_SP)) {
        if (rule->cfa == MDN_CFA_NONE || rule->cfa == MDN_CFA_SIGNAL ||
            !read_word((uintptr_t)cursor->fp_slot, &fp, draft))
            return false;
        if (rule->cfa == MDN_CFA_GUESSED && !is_plausible_frame(fp, cursor->sp, draft))
            return false;
        cfa = (rule->cfa == MDN_CFA_LINK ? cursor->link : fp) + (uintptr_t)rule->cfa_offset;
        if ((rule->cfa == MDN_CFA_ALIGNED && !read_word(cfa, &cfa, draft)) || cfa <= cursor->sp)
            return false;
    }
    uintptr_t pc = cursor->link;
    if (rule->return_offset && !read_word(cfa + (uintptr_t)rule->return_offset, &pc, draft))
        return false;
    if (rule->cfa == MDN_CFA_ALIGNED)
        cursor->fp_slot = (const uintptr_t *)(fp + (uintptr_t)rule->fp_offset);
    else if (rule->fp_offset)
        cursor->fp_slot = (const uintptr_t *)(cfa + (uintptr_t)rule->fp_offset);
    cursor->pc = pc & MDN_CODE_ADDRESS_MASK;
    cursor->sp = cfa;
    cursor->link = 0;
    return (intptr_t)cursor->pc > 0;
}

static void publish(struct memo *memo, const struct memo *draft)
{
    uint32_t sequence = mdn_load(&memo->sequence) & ~1U;
    if (!__atomic_compare_exchange_n(&memo->sequence, &sequence, sequence + 1, false,
                                     __ATOMIC_ACQUIRE, __ATOMIC_RELAXED))
        return;
    __atomic_thread_fence(__ATOMIC_RELEASE);
    mdn_store(&memo->stack, draft->stack);
    mdn_store(&memo->key, draft->key);
    mdn_store(&memo->sp, draft->sp);
    mdn_store(&memo->count, draft->count);
    for (size_t i = 0; i < draft->count; i++) {
        mdn_store(&memo->witnesses[i].slot, draft->witnesses[i].slot);
        mdn_store(&memo->witnesses[i].word, draft->witnesses[i].word);
    }
    mdn_store_release(&memo->sequence, sequence + 2);
}

/* The memo's stack if it is this one, or 0. The words are compared in the order in which a walk
   would read them, so none is read that the walk would not have read, unless the memo is being
   overwritten; hence the check of each slot. */
MDN_FAST uint32_t recall(const struct memo *memo, uint64_t key, uintptr_t sp)
{
    uint32_t sequence = mdn_load_acquire(&memo->sequence);
    if (mdn_load(&memo->key) != key || mdn_load(&memo->sp) != sp)
        return 0;
    struct mdn_range safe = readable;
    const struct witness *end = memo->witnesses + mdn_load(&memo->count);
    for (const struct witness *witness = memo->witnesses; witness < end; witness++) {
        const uintptr_t *slot = mdn_load(&witness->slot);
        if (!mdn_range_holds(safe, (uintptr_t)slot) || *slot != mdn_load(&witness->word))
            return 0;
    }
    uint32_t stack = mdn_load(&memo->stack);
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    return sequence % 2 == 0 && mdn_load(&memo->sequence) == sequence ? stack : 0;
}

static uint32_t walk(const struct mdn_origin *origin, unsigned depth, struct memo *memo,
                     uint64_t key)
{
    const struct mdn_rules *rules = mdn_load_acquire(&mdn_rules);
    struct cursor cursor = {origin->pc, origin->sp, &origin->fp, origin->link};
    mdn_frame frames[MDN_STACK_MOST_FRAMES];
    struct memo draft;
    draft.count = 0;
    size_t count = 0;
    for (bool more = true; more;) {
        struct mdn_call_site spare;
        const struct mdn_call_site *site = mdn_rules_find(rules, cursor.pc, &spare);
        frames[count++] = site->frame;
        if (count >= depth || count == MDN_STACK_MOST_FRAMES) {
            more = false;
        } else if (mdn_unlikely(site->rule.cfa == MDN_CFA_SIGNAL)) {
            struct cursor outer = cursor; /* a copy, so that the cursor can stay in registers */
            more = step_over_signal(&outer);
            cursor = outer;
            memo = NULL;
        } else {
            more = step(&cursor, &site->rule, &draft);
        }
    }
    draft.stack = mdn_depot_put(frames, count);
    if (memo && draft.count <= MEMO_WORDS && mdn_frame_module(frames[count - 1])) {
        draft.key = key;
        draft.sp = origin->sp;
        publish(memo, &draft);
    }
    return draft.stack;
}

#define GOLDEN UINT64_C(0x9e3779b97f4a7c15)

/* The memo that the first few steps lead to. */
static size_t choose_memo(const struct mdn_origin *origin)
{
    const struct mdn_rules *rules = mdn_load_acquire(&mdn_rules);
    struct cursor cursor = {origin->pc, origin->sp, &origin->fp, origin->link};
    uint64_t hash = origin->pc;
    for (unsigned steps = 0; steps < CHOOSING_STEPS; steps++) {
        struct mdn_call_site spare;
        if (!step(&cursor, &mdn_rules_find(rules, cursor.pc, &spare)->rule, NULL))
            break;
        hash = hash * GOLDEN + cursor.pc;
    }
    return (hash * GOLDEN + origin->sp) * GOLDEN >> (64 - MEMO_BITS);
}

static MDN_SLOW uint32_t capture_unpredicted(const struct mdn_origin *origin, unsigned depth,
                                             uint64_t key, size_t hint)
{
    struct cache *known = mdn_os_map_once(&cache, sizeof *known);
    if (!known)
        return walk(origin, depth, NULL, key);
    size_t chosen = choose_memo(origin);
    mdn_store(&known->hints[hint], (uint16_t)chosen);
    history = history << MEMO_BITS | chosen;
    uint32_t stack = recall(&known->memos[chosen], key, origin->sp);
    return stack ? stack : walk(origin, depth, &known->memos[chosen], key);
}

uint32_t mdn_stack_capture(const struct mdn_origin *origin, unsigned depth)
{
    /* All that a walk depends on, but for the stack pointer and the words that it reads. */
    uint64_t setting = (uint64_t)mdn_load_acquire(&mdn_rules_epoch) << 32 | depth;
    uint64_t key = origin->pc + (setting + origin->link * GOLDEN) * GOLDEN +
                   (((uintptr_t)origin - origin->sp) << MDN_FRAME_OFFSET_BITS);
    size_t hint = ((history & HISTORY_MASK) << 16 ^ origin->sp ^ origin->pc << 8) * GOLDEN >>
                  (64 - HINT_BITS);
    const struct cache *known = mdn_load_acquire(&cache);
    if (mdn_likely(known)) {
        size_t guess = mdn_load(&known->hints[hint]);
        uint32_t stack = recall(&known->memos[guess], key, origin->sp);
        if (mdn_likely(stack)) {
            history = history << MEMO_BITS | guess;
            return stack;
        }
    }
    return capture_unpredicted(origin, depth, key, hint);
}
