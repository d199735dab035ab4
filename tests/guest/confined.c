/* Usage: confined VERB NUMBER... -- PROGRAM [ARG...]

   Becomes the program, under a seccomp filter that no library saw being installed.

   kill    kills on the listed calls
   fail    fails them with EPERM
   only    kills on all others, and tells Midden that there is nothing to avoid */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "guest/guest.h"
#include "os/host.h"

static void claim_that_all_is_allowed(void)
{
    char verdicts[MDN_VERDICTS_LENGTH + 1] = "";
    memset(verdicts, '0', MDN_VERDICTS_LENGTH);
    memset(verdicts, '9', MDN_VERDICTS_DIGITS);
    setenv(MDN_VERDICTS_VARIABLE, verdicts, 1);
}

int main(int argc, char **argv)
{
    static long calls[250];
    static struct filter filter;
    size_t count = 0;
    require(argc > 3);
    char **word = argv + 2;
    for (; *word && strcmp(*word, "--") != 0 && count < COUNT(calls); word++)
        calls[count++] = strtol(*word, NULL, 10);
    require(word[0] && word[1]);
    if (!strcmp(argv[1], "only")) {
        claim_that_all_is_allowed();
        filter_make(&filter, calls, count, SECCOMP_RET_ALLOW, SECCOMP_RET_KILL_PROCESS);
    } else {
        filter_make(&filter, calls, count,
                    strcmp(argv[1], "fail") ? SECCOMP_RET_KILL_PROCESS : SECCOMP_RET_ERRNO | EPERM,
                    SECCOMP_RET_ALLOW);
    }
    filter_install(&filter, BEHIND_LIBC);
    execv(word[1], word + 1);
    return 127;
}
