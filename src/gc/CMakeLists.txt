midden_layer(gc
  alloc.c api.c bins.c callbacks.c collect.c collector.c finalize.c fork_wait.c host.c
  late_threads.c links.c pace.c space.c threads.c usage.c watch.c why.c why_search.c)
