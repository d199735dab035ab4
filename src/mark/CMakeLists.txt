midden_layer(mark audit.c exact.c marker.c path.c regions.c scan.c solid.c team.c)
