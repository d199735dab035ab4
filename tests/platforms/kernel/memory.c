/* Midden's own memory.c and residency.c, on the simulated kernel. */
#include "platforms/kernel/syscall.h"

#include "os/memory.c"    // NOLINT(bugprone-suspicious-include)
#include "os/page.c"      // NOLINT(bugprone-suspicious-include)
#include "os/residency.c" // NOLINT(bugprone-suspicious-include)
