midden_layer(heap altered.c contents.c extents.c fork.c growth.c huge.c layout.c map.c mappings.c
  misuse.c pages.c pressure.c purge.c release.c slabs.c space.c spans.c walk.c)
