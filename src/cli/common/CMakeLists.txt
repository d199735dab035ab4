midden_command_part(
  SOURCES door.c inbox.c index.c json.c memory.c output.c thread.c ../../os/shared.c
  LIBRARIES jansson -pthread)
