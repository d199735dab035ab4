add_executable(midden-memcheck descriptors.c errors.c losses.c main.c options.c sink.c text.c xml.c)
midden_source_flags(midden-memcheck)
target_link_libraries(midden-memcheck PRIVATE mdn_cli)
set_target_properties(midden-memcheck PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")

# A folder to put on PATH, for tools that run `valgrind` by that name.
set(aliases "${PROJECT_BINARY_DIR}/lib/midden/bin")
add_custom_command(TARGET midden-memcheck POST_BUILD VERBATIM
  COMMAND "${CMAKE_COMMAND}" -E make_directory "${aliases}"
  COMMAND "${CMAKE_COMMAND}" -E create_symlink ../../../bin/midden-memcheck "${aliases}/valgrind")
