include(libc.cmake)
midden_layer(os
  array.c
  fallback.c
  file.c
  interrupt.c
  libc_${MIDDEN_LIBC}.c
  libc_threads.c
  limits.c
  lock.c
  mappings.c
  memory.c
  objects.c
  print.c
  probe.c
  settings.c
  table.c
  tasks.c
  thread.c
  tools.c
  variables.c)

# What only the checker and the profiler need.
if(MIDDEN_LIBC STREQUAL glibc)
  midden_layer(os_debugging code.c fault.c guard.c shared.c sleepers.c stream.c)
endif()
