# For shared libraries only: a static program has no next definition to pass a call to.
midden_layer(guest confinement.c next.c)

# For those that replace malloc.
midden_layer(guest_pages pages.c)

# For those that stop threads.
midden_layer(guest_stops stops.c)
