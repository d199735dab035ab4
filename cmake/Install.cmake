# What `make install` puts where. No installed file names the prefix, so the tree can be moved.
include(CMakePackageConfigHelpers)

set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME midden)

install(TARGETS ${MIDDEN_PUBLIC_LIBRARIES} EXPORT midden)
install(DIRECTORY include/midden TYPE INCLUDE FILES_MATCHING PATTERN "*.h")
foreach(library midden midden-static midden-region)
  target_include_directories(${library} INTERFACE
    "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
endforeach()

# The loader does not search this folder, so libgc.so.1 stands in only where it is asked to.
get_property(private_libraries GLOBAL PROPERTY MIDDEN_PRIVATE_LIBRARIES)
install(TARGETS ${private_libraries} DESTINATION "${CMAKE_INSTALL_LIBDIR}/midden")

set(package_folder "${CMAKE_INSTALL_LIBDIR}/cmake/midden")
install(EXPORT midden NAMESPACE midden:: FILE midden-config.cmake DESTINATION "${package_folder}")
write_basic_package_version_file(midden-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES "${PROJECT_BINARY_DIR}/midden-config-version.cmake" DESTINATION "${package_folder}")

file(RELATIVE_PATH libraries_to_headers
  "${CMAKE_INSTALL_FULL_LIBDIR}" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
if(MIDDEN_PLUGIN)
  set(plugin_flag " -DMIDDEN_PLUGIN")
endif()
foreach(module midden midden-malloc)
  configure_file(packaging/${module}.pc.in ${module}.pc @ONLY)
  install(FILES "${PROJECT_BINARY_DIR}/${module}.pc"
    DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
endforeach()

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
