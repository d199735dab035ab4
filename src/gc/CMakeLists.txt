midden_layer(gc
  alloc.c api.c bins.c callbacks.c collect.c finalize.c fork_wait.c host_calls.c lazy_table.c
  library.c links.c pace.c space.c start.c stats.c threads.c watch.c why.c why_search.c
  control.c pause_log.c)
