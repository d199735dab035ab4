midden_command_part(SOURCES elf_file.c libraries.c process.c program.c)

# As an archive of its own, so that the command takes only what it calls.
add_library(mdn_cli_os STATIC $<TARGET_OBJECTS:mdn_os>)
set_target_properties(mdn_cli_os PROPERTIES ARCHIVE_OUTPUT_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")
midden_command_part(SOURCES filters.c LIBRARIES mdn_cli_os)

set(installed_libraries ../lib)
if(MIDDEN_INSTALL)
  file(RELATIVE_PATH installed_libraries
    "${CMAKE_INSTALL_FULL_BINDIR}" "${CMAKE_INSTALL_FULL_LIBDIR}")
endif()
set_source_files_properties(libraries.c TARGET_DIRECTORY mdn_cli
  PROPERTIES COMPILE_DEFINITIONS MDN_INSTALLED_LIBRARIES="${installed_libraries}")
