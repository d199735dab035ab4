cmake_minimum_required(VERSION 3.18)
project(midden VERSION 0.1.0 LANGUAGES C
        DESCRIPTION "A malloc, a garbage collector and a heap checker for C on Linux")

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" MIDDEN_TOP_LEVEL)
option(MIDDEN_COMMAND "Build the midden command" ${MIDDEN_TOP_LEVEL})
option(MIDDEN_INSTALL "Have rules to install Midden" ${MIDDEN_TOP_LEVEL})
option(MIDDEN_TESTS "Build the tests" OFF)
option(MIDDEN_STRICT "Treat warnings in src/ as errors" OFF)
option(MIDDEN_ASSERTS "Check Midden's own invariants as it runs" OFF)
option(MIDDEN_PLUGIN "Use no static TLS, so that dlopen can always load the libraries" OFF)
set(MIDDEN_SANITIZE "" CACHE STRING "A value for -fsanitize=, such as undefined")

if(MIDDEN_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "Build type" FORCE)
endif()

# Inside a project that wants only libraries, just those that it links are built.
if(NOT (MIDDEN_TOP_LEVEL OR MIDDEN_COMMAND OR MIDDEN_INSTALL OR MIDDEN_TESTS))
  set_property(DIRECTORY PROPERTY EXCLUDE_FROM_ALL ON)
endif()

if(MIDDEN_INSTALL)
  include(GNUInstallDirs)
endif()

if(NOT CMAKE_SYSTEM_NAME STREQUAL Linux)
  include(cmake/RegionsAlone.cmake)
  return()
elseif(MESON_PS_LOADED)
  include(cmake/UnderMeson.cmake)
  return()
endif()

include(cmake/Targets.cmake)
include(src/os/libc.cmake)

# What libmidden is made of: the lower layers, and each folder that exports through a native.map.
# A library that stands in for it has all of this too.
file(GLOB MIDDEN_NATIVE_EXPORTS CONFIGURE_DEPENDS src/*/native.map)
list(TRANSFORM MIDDEN_NATIVE_EXPORTS REPLACE ".*/([^/]+)/native.map" "\\1"
  OUTPUT_VARIABLE MIDDEN_NATIVE_LAYERS)
list(PREPEND MIDDEN_NATIVE_LAYERS os heap world mark)
list(APPEND MIDDEN_NATIVE_LAYERS counted)

# Every folder of src/ with a CMakeLists.txt is a part of the build.
file(GLOB parts CONFIGURE_DEPENDS src/*/CMakeLists.txt)
if(NOT MIDDEN_LIBC STREQUAL glibc)
  # These lean on glibc's loader and replace its private functions.
  list(FILTER parts EXCLUDE REGEX
    "/(check|cli|collect|guards|profile|record|safe|stack|tool)/CMakeLists.txt$")
  set(MIDDEN_COMMAND OFF)
endif()
foreach(part IN LISTS parts)
  get_filename_component(folder "${part}" DIRECTORY)
  if(MIDDEN_COMMAND OR NOT folder MATCHES "/cli$")
    add_subdirectory("${folder}")
  endif()
endforeach()

include(cmake/Public.cmake)
if(MIDDEN_INSTALL)
  include(cmake/Install.cmake)
endif()

if(MIDDEN_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
