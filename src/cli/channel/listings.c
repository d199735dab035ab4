#include "cli/channel/listings.h"

#include "os/mappings.h"

void mdn_listings_reply(const struct mdn_question *question, const struct mdn_inbox *inbox,
                        FILE *reply)
{
    /* With any doubt there is no answer: the wrong process's mappings would make live blocks look
       lost. */
    pid_t pid = mdn_inbox_find_process(inbox, question->caller);
    char folder[32];
    snprintf(folder, sizeof folder, "/proc/%d", pid);
    struct mdn_array items = {0};
    bool wants_mappings = question->listing == MDN_LISTING_OF_MAPPINGS;
    bool is_whole = pid && (wants_mappings ? mdn_os_list_mappings_in(folder, &items)
                                           : mdn_os_list_kernel_words_in(folder, &items));
    uint64_t count = is_whole ? items.count : MDN_NO_LISTING;
    fwrite(&count, sizeof count, 1, reply);
    if (is_whole && count)
        fwrite(items.items, wants_mappings ? sizeof(struct mdn_mapping) : sizeof(uintptr_t), count,
               reply);
    mdn_array_destroy(&items);
}
