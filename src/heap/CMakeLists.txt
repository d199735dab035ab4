midden_layer(heap altered.c extents.c fork.c growth.c huge.c map.c mappings.c meta.c pages.c purge.c
  release.c space.c span.c walk.c)
