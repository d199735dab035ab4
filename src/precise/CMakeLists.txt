midden_layer(precise
  alloc.c collect.c debug.c finalize.c hash.c heap.c major.c minor.c nursery.c
  old.c packed.c remember.c roots.c semispace.c sizing.c type.c verify.c weak.c)
