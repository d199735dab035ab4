#include "cli/symbols/roles.h"

#include <string.h>

#include "os/base.h"

enum field { MODULE_NAME, FUNCTION, FILE_PATH, FIELDS };
enum test { BEGINS, HAS, HAS_IN_ANY_CASE };

static const struct sign {
    enum field field;
    enum test test;
    const char *text;
    enum mdn_frame_role role;
} signs[] = {
    {MODULE_NAME, BEGINS, "libmidden-address.so", MDN_ROLE_TOOL},
    {MODULE_NAME, BEGINS, "libmidden-check.so", MDN_ROLE_TOOL},
    {MODULE_NAME, BEGINS, "libmidden-uninitialized.so", MDN_ROLE_TOOL},
    {MODULE_NAME, BEGINS, "libmidden-profile.so", MDN_ROLE_TOOL},
    {MODULE_NAME, BEGINS, "libmidden-malloc.so", MDN_ROLE_TOOL},
    {MODULE_NAME, BEGINS, "libmidden-safe.so", MDN_ROLE_TOOL},
    {MODULE_NAME, BEGINS, "libmidden.so", MDN_ROLE_COLLECTOR},
    {MODULE_NAME, BEGINS, "libgc.so.1", MDN_ROLE_COLLECTOR},
    {FUNCTION, HAS_IN_ANY_CASE, "malloc", MDN_ROLE_ALLOCATOR},
    {FUNCTION, HAS_IN_ANY_CASE, "calloc", MDN_ROLE_ALLOCATOR},
    {FUNCTION, HAS_IN_ANY_CASE, "realloc", MDN_ROLE_ALLOCATOR},
    {FUNCTION, HAS_IN_ANY_CASE, "strdup", MDN_ROLE_ALLOCATOR},
    {FUNCTION, HAS_IN_ANY_CASE, "strndup", MDN_ROLE_ALLOCATOR},
    {FUNCTION, HAS_IN_ANY_CASE, "operator new", MDN_ROLE_ALLOCATOR},
    {FUNCTION, HAS_IN_ANY_CASE, "midden_", MDN_ROLE_ALLOCATOR},
    {FUNCTION, BEGINS, "__rust_", MDN_ROLE_ALLOCATOR},
    {FUNCTION, BEGINS, "__rdl_", MDN_ROLE_ALLOCATOR},
    {FUNCTION, BEGINS, "alloc::", MDN_ROLE_ALLOCATOR},
    {FUNCTION, BEGINS, "<alloc::", MDN_ROLE_ALLOCATOR},
    {FUNCTION, HAS, "__gnu_cxx::", MDN_ROLE_CXX_LIBRARY},
    {FUNCTION, BEGINS, "__libc_start", MDN_ROLE_START_UP},
    {FILE_PATH, HAS, "/include/c++/", MDN_ROLE_SYSTEM_HEADER},
    {FILE_PATH, BEGINS, "/rustc/", MDN_ROLE_SYSTEM_HEADER},
    {FILE_PATH, BEGINS, "/usr/include/", MDN_ROLE_SYSTEM_HEADER},
};

static bool shows(const char *text, const struct sign *sign)
{
    const char *found =
        sign->test == HAS_IN_ANY_CASE ? strcasestr(text, sign->text) : strstr(text, sign->text);
    return sign->test == BEGINS ? found == text : found != NULL;
}

unsigned mdn_frame_roles(const char *module, const char *function, const char *file)
{
    const char *fields[FIELDS] = {module ? basename(module) : NULL, function, file};
    unsigned roles = 0;
    for (const struct sign *sign = signs; sign < signs + MDN_COUNT(signs); sign++)
        if (fields[sign->field] && shows(fields[sign->field], sign))
            roles |= sign->role;
    /* Not among its parameters or template arguments. */
    const char *scope = function ? strstr(function, "std::") : NULL;
    return roles |
           (scope && scope < function + strcspn(function, "(<") ? MDN_ROLE_CXX_LIBRARY : 0U);
}
