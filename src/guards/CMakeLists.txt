# Sampled guards, for libmidden-malloc.so: see counting.c.
midden_layer(guards counting.c faults.c hit.c pool.c sampling.c)

set(command_folder ../bin)
if(MIDDEN_INSTALL)
  file(RELATIVE_PATH command_folder "${CMAKE_INSTALL_FULL_LIBDIR}" "${CMAKE_INSTALL_FULL_BINDIR}")
endif()
set_source_files_properties(hit.c
  PROPERTIES COMPILE_DEFINITIONS MDN_INSTALLED_COMMANDS="${command_folder}")
