midden_layer(mark ahead.c audit.c exact.c excuses.c marker.c path.c regions.c scan.c solid.c team.c)
