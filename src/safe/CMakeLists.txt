# It has all that libmidden-malloc has, and the means to stop threads and find their roots.
midden_malloc_exports()

midden_shared_library(midden-safe EXPORTS "${CMAKE_CURRENT_BINARY_DIR}/exports.map"
  LAYERS os heap world malloc guest_stops hidden_roots os_debugging step_aside
  SOURCES blocks.c pace.c quarantine.c scan.c sift.c sweep.c waiting.c ../malloc/library.c)
midden_stand_by(midden-safe)
midden_malloc_surface(midden-safe safe/backend.h)
target_link_options(midden-safe PRIVATE "LINKER:-z,initfirst")
