# The build for firmware, or any other system that is not Linux: regions need none.
add_subdirectory(src/region)

if(MIDDEN_INSTALL)
  set(MIDDEN_PUBLIC_LIBRARIES midden-region)
  include(cmake/Package.cmake)
  install(FILES include/midden/region.h DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}/midden")
endif()
