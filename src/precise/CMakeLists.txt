midden_layer(precise
  alloc.c census.c collect.c cycle.c debug.c evacuate.c fields.c finalize.c hash.c heap.c limit.c
  major.c minor.c nursery.c old.c pace.c packed.c remember.c roots.c semispace.c
  sizing.c stale.c stats.c tenure.c type.c verify.c walk.c weak.c)
