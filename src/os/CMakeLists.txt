include(libc.cmake)
midden_layer(os
  array.c
  bare_thread.c
  calls.c
  fallback.c
  file.c
  helper.c
  host.c
  identity.c
  interrupt.c
  libc_${MIDDEN_LIBC}.c
  libc_threads.c
  limits.c
  loader.c
  lock.c
  mappings.c
  memory.c
  objects.c
  print.c
  probe.c
  residency.c
  seccomp.c
  settings.c
  table.c
  tasks.c
  thread.c
  thread_exit.c
  tools.c
  variables.c)

# What only the tools need.
if(MIDDEN_LIBC STREQUAL glibc)
  midden_layer(os_debugging code.c door.c fault.c guard.c mailbox.c shared.c sleepers.c)
  # For the libraries that are preloaded.
  midden_layer(step_aside step_aside.c)
endif()
