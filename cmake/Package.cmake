# Installs what CMake and pkg-config need to find MIDDEN_PUBLIC_LIBRARIES, and those themselves. No
# installed file names the prefix, so the tree can be moved.
include(CMakePackageConfigHelpers)

set(CMAKE_INSTALL_DEFAULT_COMPONENT_NAME midden)

install(TARGETS ${MIDDEN_PUBLIC_LIBRARIES} EXPORT midden)

set(package_folder "${CMAKE_INSTALL_LIBDIR}/cmake/midden")
install(EXPORT midden NAMESPACE midden:: FILE midden-config.cmake DESTINATION "${package_folder}")
write_basic_package_version_file(midden-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES "${PROJECT_BINARY_DIR}/midden-config-version.cmake" DESTINATION "${package_folder}")

file(RELATIVE_PATH libraries_to_headers
  "${CMAKE_INSTALL_FULL_LIBDIR}" "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
if(MIDDEN_PLUGIN)
  set(plugin_flag " -DMIDDEN_PLUGIN")
endif()
foreach(library IN LISTS MIDDEN_PUBLIC_LIBRARIES)
  target_include_directories(${library} INTERFACE
    "$<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>")
  if(NOT library MATCHES "-static$")
    configure_file(packaging/${library}.pc.in ${library}.pc @ONLY)
    install(FILES "${PROJECT_BINARY_DIR}/${library}.pc"
      DESTINATION "${CMAKE_INSTALL_LIBDIR}/pkgconfig")
  endif()
endforeach()
