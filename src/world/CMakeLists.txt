midden_layer(world answer.c asking.c declared.c obstacles.c ranges.c registry.c roots.c stacks.c
  stop.c threads.c tools.c)

# For the libraries that search programs not written for a collector.
if(MIDDEN_LIBC STREQUAL glibc)
  midden_layer(hidden_roots hidden_roots.c)
endif()
