/* What frames, sites and holders are called, in every format. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "cli/analysis/heap/digest.h"
#include "cli/command.h"
#include "cli/symbols/roles.h"

/* How far out from its innermost frame a site looks for a name. Templates nest without limit, so
   the standard library's frames do not count. */
enum { MOST_WRAPPERS = 12 };

static const char *file_name(const struct mdn_profile *profile, uint64_t path)
{
    return basename(mdn_profile_text(profile, path));
}

char *mdn_digest_function(const struct mdn_profile *profile, uint64_t row)
{
    const struct mdn_profile_frame *frame = &profile->frames.at[row];
    if (frame->function)
        return mdn_cli_format("%s", mdn_profile_text(profile, frame->function));
    if (frame->module)
        return mdn_cli_format("%s+0x%" PRIx64, file_name(profile, frame->module), frame->offset);
    return row ? mdn_cli_format("0x%" PRIx64, frame->offset) : mdn_cli_format("(no stack)");
}

char *mdn_digest_frame(const struct mdn_profile *profile, uint64_t row)
{
    const struct mdn_profile_frame *frame = &profile->frames.at[row];
    char *function = mdn_digest_function(profile, row);
    if (!frame->line && !(frame->function && frame->module))
        return function;
    char *name = frame->line
                     ? mdn_cli_format("%s (%s:%" PRIu64 ")", function,
                                      file_name(profile, frame->file), frame->line)
                     : mdn_cli_format("%s (%s)", function, file_name(profile, frame->module));
    free(function);
    return name;
}

uint64_t mdn_digest_telling_frame(const struct mdn_profile *profile, uint64_t site)
{
    uint64_t stack = profile->sites.at[site].stack, innermost = profile->stacks.at[stack].frame;
    uint64_t nameless = 0;
    const unsigned library = MDN_ROLE_CXX_LIBRARY | MDN_ROLE_SYSTEM_HEADER;
    for (int left = MOST_WRAPPERS; stack && left;) {
        uint64_t frame = profile->stacks.at[stack].frame;
        const char *function = mdn_profile_text(profile, profile->frames.at[frame].function);
        unsigned roles = mdn_frame_roles(NULL, function,
                                         mdn_profile_text(profile, profile->frames.at[frame].file));
        if (roles & MDN_ROLE_START_UP)
            break;
        if (*function && !(roles & (MDN_ROLE_ALLOCATOR | library)))
            return frame;
        nameless = nameless || *function || roles & library ? nameless : frame;
        left -= !(roles & library);
        stack = profile->stacks.at[stack].caller;
    }
    return nameless ? nameless : innermost;
}

uint64_t mdn_digest_generated_frame(const struct mdn_profile *profile, uint64_t site)
{
    uint64_t stack = profile->sites.at[site].stack;
    for (; stack; stack = profile->stacks.at[stack].caller) {
        const struct mdn_profile_frame *frame =
            &profile->frames.at[profile->stacks.at[stack].frame];
        if (frame->function && !frame->module)
            return profile->stacks.at[stack].frame;
    }
    return 0;
}

char *mdn_digest_site_name(const struct mdn_profile *profile, uint64_t site)
{
    uint64_t telling = mdn_digest_telling_frame(profile, site);
    uint64_t generated = mdn_digest_generated_frame(profile, site);
    char *name = mdn_digest_frame(profile, telling);
    if (!generated || generated == telling)
        return name;
    char *both = mdn_cli_format("%s for %s", name,
                                mdn_profile_text(profile, profile->frames.at[generated].function));
    free(name);
    return both;
}

static char *name_thread(const struct mdn_profile *profile, uint64_t thread_id)
{
    return thread_id == profile->summary.process_id ? mdn_cli_format("the main thread")
           : thread_id                              ? mdn_cli_format("thread %" PRIu64, thread_id)
                       : mdn_cli_format("a thread or fiber that is not running");
}

static char *name_root(const struct mdn_profile *profile, const struct mdn_profile_holder *holder,
                       const char *thread)
{
    const char *name = mdn_profile_text(profile, holder->name);
    switch (holder->kind) {
    case MDN_HOLDER_LOST:
        return mdn_cli_format("lost");
    case MDN_HOLDER_GARBAGE:
        return mdn_cli_format("garbage, awaiting collection");
    case MDN_HOLDER_GLOBAL:
        if (!*name || strstr(name, "+0x"))
            return mdn_cli_format("a global%s%s", *name ? " at " : "", name);
        return mdn_cli_format("global %s (%s)", name, file_name(profile, holder->module));
    case MDN_HOLDER_THREAD_LOCAL:
        return mdn_cli_format("thread-local %s of %s", *name ? name : "data", thread);
    case MDN_HOLDER_UNCOLLECTABLE:
        return mdn_cli_format("uncollectable blocks");
    case MDN_HOLDER_DECLARED:
        return mdn_cli_format("roots added by the program");
    case MDN_HOLDER_STACK:
        return mdn_cli_format("stack of %s", thread);
    default:
        return mdn_cli_format("memory that the program has mapped");
    }
}

char *mdn_digest_holder_name(const struct mdn_profile *profile, size_t row)
{
    const struct mdn_profile_holder *holder = &profile->holders.at[row];
    if (holder->kind != MDN_HOLDER_BLOCKS) {
        char *thread = name_thread(profile, holder->thread_id);
        char *name = name_root(profile, holder, thread);
        free(thread);
        return name;
    }
    if (holder->site)
        return mdn_digest_site_name(profile, holder->site);
    const char *remark = profile->summary.is_late ? "" : ", none sampled";
    return holder->cell_bytes
               ? mdn_cli_format("%" PRIu64 "-byte blocks%s", holder->cell_bytes, remark)
               : mdn_cli_format("blocks%s", remark);
}

const char *mdn_digest_occasion(const struct mdn_profile *profile)
{
    static const char *const occasions[MDN_OCCASIONS] = {
        [MDN_AT_SNAPSHOT] = "snapshot",
        [MDN_AT_EXIT] = "exit",
        [MDN_AT_DEATH] = "death",
        [MDN_AT_CHECKPOINT] = "checkpoint",
    };
    return occasions[profile->summary.occasion];
}
