midden_layer(profiler graph.c ledger.c resident.c roots.c sampler.c)

# With those, what lets the command ask a process that has only malloc: see inquiry.h.
midden_layer(standby answer.c standby.c)

# Preloaded, it is the process's one collector, so it answers for libmidden too.
midden_stand_in_exports(${MIDDEN_TOOL_EXPORTS})

midden_shared_library(midden-profile PRIVATE
  EXPORTS "${CMAKE_CURRENT_BINARY_DIR}/exports.map"
  LAYERS ${MIDDEN_NATIVE_LAYERS} guest_stops hidden_roots step_aside malloc os_debugging stack tool
    profiler
  SOURCES library.c observer.c service.c)
midden_malloc_surface(midden-profile profile/backend.h)
target_link_options(midden-profile PRIVATE "LINKER:-z,initfirst")
