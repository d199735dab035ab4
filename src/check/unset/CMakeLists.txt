# The runtime of `midden cc --uninitialized`. Its hooks are in assembly.
if(NOT CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64)$")
  return()
endif()

midden_checker(midden-uninitialized DETECTOR check/unset/detector.h
  SOURCES arguments.c callees.c contexts.c detector.c formats.c interface.c judge.c origins.c
    pending.c planes.c thread.c writes.c
  EXPORTS "__midden_unset1_*" "__msan_*")
# These run while a call's arguments are in the vector registers.
set_source_files_properties(callees.c pending.c PROPERTIES COMPILE_OPTIONS -mgeneral-regs-only)

add_library(midden-uninitialized-hooks STATIC hooks.c)
midden_source_flags(midden-uninitialized-hooks)
set_target_properties(midden-uninitialized-hooks PROPERTIES
  ARCHIVE_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/lib/midden")
set_property(GLOBAL APPEND PROPERTY MIDDEN_PRIVATE_LIBRARIES midden-uninitialized-hooks)
