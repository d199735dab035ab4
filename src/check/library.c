/* The start of each checking library. */
#include "check/arena.h"
#include "check/budget.h"
#include "check/channel.h"
#include "check/collected.h"
#include "check/detector.h"
#include "check/lineage.h"
#include "check/lsan.h"
#include "check/pools.h"
#include "check/precedence.h"
#include "check/process.h"
#include "check/signals.h"
#include "check/threads.h"
#include "check/wrapped.h"
#include "os/print.h"
#include "os/settings.h"

/* The library is linked to be initialised first. So its fork handler takes its locks last, and
   its exit handler runs after every destructor. That is before libc has set `environ`, but glibc
   passes the environment to constructors. This one comes before the collector's own. */
__attribute__((constructor(101))) static void start(int argc, char **argv, char **environment)
{
    (void)argc;
    environment = environ ? environ : environment;
    mdn_guard_bytes = mdn_os_page_bytes();
    mdn_detector_start(argv, environment);
    mdn_wrapped_find();
    bool has_heap = !MDN_DETECTOR_IS_COMPILED || mdn_precedence_take(argv, environment);
    mdn_settings_load(environment);
    mdn_channel_start(MDN_DETECTOR_SEES_BOUNDS   ? MDN_BUILD_ADDRESS
                      : MDN_DETECTOR_IS_COMPILED ? MDN_BUILD_UNINITIALIZED
                                                 : MDN_BUILD_PLAIN);
    if (!has_heap) {
        mdn_print("a plugin from `midden cc` has come too late to check the heap; link the program "
                  "with that too, or set LD_PRELOAD=%s",
                  mdn_channel_library_path());
        return;
    }
    mdn_budget_start();
    mdn_lineage_start(argv, environment);
    mdn_lsan_start();
    mdn_stack_start();
    mdn_arenas_start();
    mdn_process_start();
    mdn_threads_start();
    mdn_signals_start();
    mdn_collected_start();
    mdn_pools_start();
}
