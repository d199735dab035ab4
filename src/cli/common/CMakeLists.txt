midden_command_part(
  SOURCES index.c json.c memory.c output.c thread.c
  LIBRARIES jansson -pthread)
