/* The names that a JIT gives its code in /tmp/perf-PID.map, as perf's jit-interface.txt describes:
   a line "START SIZE name" for each function, with both numbers in hexadecimal. */
#ifndef MDN_CLI_FORMATS_PERF_MAP_H
#define MDN_CLI_FORMATS_PERF_MAP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct mdn_generated_place {
    uint64_t address;
    char *name; /* from malloc, or NULL */
};

/* One that is not to be trusted, or is older than the process, counts as missing. */
bool mdn_perf_map_exists(int process_id, uint64_t start_unix_ns);

/* Names those of the places, which are in order of address, that a process's map covers. A later
   line replaces an earlier one, since code's memory is reused. Lines that make no sense are passed
   over. */
void mdn_perf_map_name(int process_id, uint64_t start_unix_ns, struct mdn_generated_place *places,
                       size_t count);

#endif
