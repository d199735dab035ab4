midden_shared_library(midden-record PRIVATE
  EXPORTS ../malloc/exports.map LAYERS os os_debugging heap malloc step_aside SOURCES log.c)
midden_malloc_surface(midden-record record/backend.h)
target_link_options(midden-record PRIVATE "LINKER:-z,initfirst")
