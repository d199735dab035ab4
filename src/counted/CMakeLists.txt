# Its exports are in precise/native.map: they were released under that file's symbol version.
midden_layer(counted counted.c cycles.c walk.c)
