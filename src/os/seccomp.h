/* Running a seccomp filter ourselves, to learn what it would do. */
#ifndef MDN_OS_SECCOMP_H
#define MDN_OS_SECCOMP_H

#include "os/calls.h"

/* struct sock_filter and struct sock_fprog, of <linux/filter.h>, which musl does not have. */
struct mdn_bpf_instruction {
    uint16_t code;
    uint8_t if_true, if_false;
    uint32_t constant;
};

struct mdn_bpf_program {
    uint16_t length;
    const struct mdn_bpf_instruction *instructions;
};

/* Says for each row of calls.h whether the filter forbids it. Any program is safe to give, though
   the answers for one that the kernel would reject mean nothing. */
void mdn_seccomp_judge(const struct mdn_bpf_program *filter, bool forbidden[MDN_CALL_COUNT]);

#endif
