# For the checker and the profiler.
midden_layer(tool process.c signals.c)
