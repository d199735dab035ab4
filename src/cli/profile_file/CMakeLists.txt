midden_command_part(SOURCES profile_file.c LIBRARIES z)
