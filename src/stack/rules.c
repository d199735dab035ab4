#include "stack/rules.h"

#include "os/probe.h"
#include "stack/modules.h"
#include "stack/store.h"

/* Values of `pc`. A slot whose module has gone can be filled again at once, since no thread has
   that module on its stack. */
#define UNUSED ((uintptr_t)0)
#define UNLOADED UINTPTR_MAX

static struct mdn_call_site no_site;
static const struct mdn_rules no_rules = {0, &no_site};

const struct mdn_rules *mdn_rules = &no_rules;
uint32_t mdn_rules_epoch;
static size_t used_slots;

static const struct mdn_call_site *search(uintptr_t pc)
{
    const struct mdn_rules *rules = mdn_load_acquire(&mdn_rules);
    for (size_t i = mdn_rules_hash(pc);; i++) {
        const struct mdn_call_site *site = &rules->sites[i & rules->mask];
        uintptr_t seen = mdn_load_acquire(&site->pc);
        if (seen == pc || seen == UNUSED)
            return seen == pc ? site : NULL;
    }
}

static void place(const struct mdn_rules *rules, const struct mdn_call_site *site)
{
    for (size_t i = mdn_rules_hash(site->pc);; i++) {
        struct mdn_call_site *slot = &rules->sites[i & rules->mask];
        if (slot->pc != UNUSED && slot->pc != UNLOADED)
            continue;
        used_slots += slot->pc == UNUSED;
        slot->frame = site->frame;
        slot->rule = site->rule;
        mdn_store_release(&slot->pc, site->pc);
        return;
    }
}

/* Kept sparse, so that most sites are in the one slot that the fast path tries. */
static bool make_room(void)
{
    const struct mdn_rules *old = mdn_rules;
    if (used_slots < old->mask / 4)
        return true;
    size_t slots = mdn_max(4 * (old->mask + 1), 512);
    struct mdn_rules *rules = mdn_store_alloc(sizeof *rules + (slots + 1) * sizeof *rules->sites);
    if (!rules)
        return false;
    rules->mask = slots - 1;
    rules->sites = (void *)mdn_align_up((uintptr_t)(rules + 1), sizeof *rules->sites);
    used_slots = 0;
    for (size_t i = 0; i <= old->mask; i++)
        if (old->sites[i].pc != UNUSED && old->sites[i].pc != UNLOADED)
            place(rules, &old->sites[i]);
    mdn_store_release(&mdn_rules, rules);
    return true;
}

static enum mdn_generated_code followed;

void mdn_stack_follow_generated(enum mdn_generated_code code)
{
    if (mdn_load(&followed) == code || !mdn_store_lock())
        return;
    mdn_store(&followed, code);
    mdn_store_release(&mdn_rules_epoch, mdn_rules_epoch + 1);
    mdn_store_unlock();
}

bool mdn_rules_guess_generated(void)
{
    return mdn_load(&followed) == MDN_GENERATED_FRAMES;
}

static struct mdn_unwind_rule generated_rule(uintptr_t return_address)
{
    uintptr_t end = return_address + MDN_EPILOGUE_BYTES;
    struct mdn_epilogue epilogue = {0};
    if (mdn_load(&followed) != MDN_GENERATED_NONE && end > return_address &&
        mdn_os_readable_up(return_address, end) == end)
        epilogue = mdn_epilogue_at((const uint8_t *)return_address);
    if (epilogue.frame_bytes)
        return (struct mdn_unwind_rule){epilogue.frame_bytes, -8, epilogue.pops_fp ? -16 : 0,
                                        MDN_CFA_SP};
    /* With no tables, that is the guess. */
    return mdn_rules_guess_generated() ? mdn_eh_frame_rule(NULL, return_address - 1)
                                       : (struct mdn_unwind_rule){.cfa = MDN_CFA_NONE};
}

static struct mdn_unwind_rule rule_at(struct mdn_code_place code, uintptr_t address)
{
    if (!mdn_frame_module(code.frame))
        return generated_rule(address + 1);
    if (!code.is_code)
        return (struct mdn_unwind_rule){.cfa = MDN_CFA_NONE};
    struct mdn_unwind_rule rule = mdn_eh_frame_rule(code.frame_index, address);
    if (rule.cfa != MDN_CFA_GUESSED)
        return rule;
    struct mdn_range section = mdn_modules_debug_frame(mdn_frame_module(code.frame));
    return section.end
               ? mdn_debug_frame_rule((const uint8_t *)section.start, section.end - section.start,
                                      mdn_frame_offset(code.frame))
               : rule;
}

const struct mdn_call_site *mdn_rules_find_slow(uintptr_t pc, struct mdn_call_site *spare)
{
    const struct mdn_call_site *known = search(pc);
    if (known)
        return known;
    struct mdn_code_place code = mdn_modules_place(pc - 1);
    *spare = (struct mdn_call_site){pc, code.frame, rule_at(code, pc - 1)};
    /* Nothing would say when code outside any module goes away. */
    if (mdn_frame_module(code.frame) && mdn_store_lock()) {
        if (!search(pc) && make_room())
            place(mdn_rules, spare);
        mdn_store_unlock();
    }
    return spare;
}

void mdn_stack_forget_unloaded(void)
{
    struct mdn_range extent;
    while (mdn_modules_take_unloaded(&extent) && mdn_store_lock()) {
        for (size_t i = 0; i <= mdn_rules->mask; i++)
            if (mdn_range_holds(extent, mdn_rules->sites[i].pc - 1))
                mdn_store(&mdn_rules->sites[i].pc, UNLOADED);
        mdn_store_release(&mdn_rules_epoch, mdn_rules_epoch + 1);
        mdn_store_unlock();
    }
}
