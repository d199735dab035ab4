midden_layer(heap extents.c fork.c huge.c map.c mappings.c meta.c pages.c purge.c span.c walk.c)
