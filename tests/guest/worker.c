/* An ordinary program, for filters.py: threads, a child and much memory. With an argument, it then
   idles until that memory has gone back. */
#include <stdlib.h>
#include <unistd.h>

#include "guest/guest.h"

static void *work(void *unused)
{
    use_memory();
    return NULL;
}

int main(int argc, char **argv)
{
    enum { PATIENCE_MS = 10000 };
    use_memory();
    if (argc > 1) {
        size_t most = peak_resident_bytes() / 4;
        require_at_most(wait_for_at_most(resident_bytes, most, PATIENCE_MS), most);
        return 0;
    }
    run_threads(2, work);
    pid_t child = fork();
    if (child == 0) {
        use_memory();
        exit(0);
    }
    require_clean_exit(child);
    sleep_ms(300);
    return 0;
}
