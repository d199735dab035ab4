# Preloaded, it is the process's one collector, so it answers for libmidden too.
midden_stand_in_exports(mq_notify)

midden_shared_library(midden-collect PRIVATE
  EXPORTS "${CMAKE_CURRENT_BINARY_DIR}/exports.map"
  LAYERS ${MIDDEN_NATIVE_LAYERS} guest_stops hidden_roots step_aside
  SOURCES collect.c hiders.c kernel_held.c roots.c)
midden_malloc_surface(midden-collect collect/backend.h)
target_compile_options(midden-collect PRIVATE -fno-plt)
target_link_options(midden-collect PRIVATE "LINKER:-z,initfirst")
