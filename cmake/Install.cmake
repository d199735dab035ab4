# What `make install` puts where.
include(cmake/Package.cmake)
install(DIRECTORY include/midden TYPE INCLUDE FILES_MATCHING PATTERN "*.h" PATTERN "*.hpp")

# The loader does not search this folder, so libgc.so.1 stands in only where it is asked to.
get_property(private_libraries GLOBAL PROPERTY MIDDEN_PRIVATE_LIBRARIES)
install(TARGETS ${private_libraries} DESTINATION "${CMAKE_INSTALL_LIBDIR}/midden")
get_property(private_files GLOBAL PROPERTY MIDDEN_PRIVATE_FILES)
install(FILES ${private_files} DESTINATION "${CMAKE_INSTALL_LIBDIR}/midden")

set(manual_folder "${CMAKE_INSTALL_DATAROOTDIR}/doc/midden")
install(FILES LICENSE README.md CONTRIBUTING.md DESTINATION "${manual_folder}")
install(DIRECTORY docs DESTINATION "${manual_folder}")

if(MIDDEN_COMMAND)
  install(TARGETS midden-command)
  install(FILES packaging/completion.bash RENAME midden
    DESTINATION "${CMAKE_INSTALL_DATAROOTDIR}/bash-completion/completions")
endif()

if(TARGET midden-memcheck)
  install(TARGETS midden-memcheck)
  install(FILES packaging/completion.bash RENAME midden-memcheck
    DESTINATION "${CMAKE_INSTALL_DATAROOTDIR}/bash-completion/completions")
  file(RELATIVE_PATH memcheck
    "${CMAKE_INSTALL_FULL_LIBDIR}/midden/bin" "${CMAKE_INSTALL_FULL_BINDIR}/midden-memcheck")
  file(MAKE_DIRECTORY "${PROJECT_BINARY_DIR}/to-install")
  file(CREATE_LINK "${memcheck}" "${PROJECT_BINARY_DIR}/to-install/valgrind" SYMBOLIC)
  install(FILES "${PROJECT_BINARY_DIR}/to-install/valgrind"
    DESTINATION "${CMAKE_INSTALL_LIBDIR}/midden/bin")
endif()

add_subdirectory(man)
