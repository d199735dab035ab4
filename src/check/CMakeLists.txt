# Preloaded, it is the process's one world and marker, so it answers for libmidden too.
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS lsan.h wrapped.h)
file(READ lsan.h hooks)
file(READ wrapped.h wrapped)
string(REGEX MATCHALL "X\\([_a-zA-Z0-9]+\\)" wrapped "${hooks}${wrapped}")
list(TRANSFORM wrapped REPLACE "X\\((.*)\\)" "\\1")
midden_stand_in_exports(${wrapped} ${MIDDEN_TOOL_EXPORTS})

midden_shared_library(midden-check PRIVATE
  EXPORTS "${CMAKE_CURRENT_BINARY_DIR}/exports.map"
  LAYERS ${MIDDEN_NATIVE_LAYERS} guest_stops hidden_roots step_aside os_debugging stack tool
  SOURCES access.c alignment.c alloc.c arena.c bad_free.c block.c budget.c calls.c channel.c
    collected.c contents.c crash.c descriptors.c guards.c interior.c leaks.c library.c lineage.c
    lsan.c openers.c paths.c pools.c process.c quarantine.c search.c signals.c threads.c wrapped.c)
midden_malloc_surface(midden-check check/backend.h)
target_compile_options(midden-check PRIVATE -fno-plt)
# The fortified headers define some of the functions that we replace.
midden_undefine(midden-check _FORTIFY_SOURCE)
target_link_options(midden-check PRIVATE "LINKER:-z,initfirst")
