set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS lsan.h wrapped.h)
file(READ lsan.h hooks)
file(READ wrapped.h wrapped)
string(REGEX MATCHALL "X\\([_a-zA-Z0-9]+\\)" wrapped "${hooks}${wrapped}")
list(TRANSFORM wrapped REPLACE "X\\((.*)\\)" "\\1")

function(checker_flags target)
  target_compile_options(${target} PRIVATE -fno-plt)
  # The fortified headers define some of the functions that we replace.
  midden_undefine(${target} _FORTIFY_SOURCE)
endfunction()

# What is the same over every detector.
midden_layer(checker
  access.c alignment.c bad_free.c block.c budget.c channel.c collected.c contents.c crash.c
  descriptors.c guards.c interior.c leaks.c lineage.c lsan.c pools.c precedence.c process.c
  quarantine.c reporter.c sanitizer_options.c search.c signals.c threads.c wrapped.c)
checker_flags(mdn_checker)

set(command_folder ../../bin)
if(MIDDEN_INSTALL)
  file(RELATIVE_PATH command_folder
    "${CMAKE_INSTALL_FULL_LIBDIR}/midden" "${CMAKE_INSTALL_FULL_BINDIR}")
endif()
set_source_files_properties(reporter.c
  PROPERTIES COMPILE_DEFINITIONS MDN_INSTALLED_COMMANDS="${command_folder}")

# A program's configure script links against its checker, and must not find there what libc lacks.
include(CheckFunctionExists)
foreach(name cfree free_sized free_aligned_sized strlcpy strlcat)
  check_function_exists(${name} LIBC_HAS_${name})
  if(NOT LIBC_HAS_${name})
    list(APPEND missing_from_libc ${name})
  endif()
endforeach()

# midden_checker(TARGET DETECTOR header SOURCES file... [EXPORTS name...]): see detector.h.
# It is the process's one world and marker, so it answers for libmidden too.
function(midden_checker target)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "DETECTOR" "SOURCES;EXPORTS")
  set(own alloc.c arena.c calls.c library.c openers.c paths.c)
  if(NOT arg_DETECTOR MATCHES plain)
    set(MIDDEN_UNEXPORTED ${missing_from_libc})
    list(APPEND own fuzzing.c heap_queries.c)
    list(APPEND arg_EXPORTS "__sanitizer_*" "__sancov_*")
  endif()
  list(TRANSFORM own PREPEND "${PROJECT_SOURCE_DIR}/src/check/")
  midden_stand_in_exports(${wrapped} ${MIDDEN_TOOL_EXPORTS} ${arg_EXPORTS})
  midden_shared_library(${target} PRIVATE
    EXPORTS "${CMAKE_CURRENT_BINARY_DIR}/exports.map"
    LAYERS ${MIDDEN_NATIVE_LAYERS} guest_stops hidden_roots step_aside os_debugging stack tool
      checker
    SOURCES ${own} ${arg_SOURCES})
  midden_malloc_surface(${target} check/backend.h)
  checker_flags(${target})
  target_compile_definitions(${target} PRIVATE MDN_DETECTOR="${arg_DETECTOR}")
  target_link_options(${target} PRIVATE "LINKER:-z,initfirst")
endfunction()

midden_checker(midden-check DETECTOR check/plain_detector.h SOURCES plain_detector.c)

file(GLOB detectors CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(detector IN LISTS detectors)
  get_filename_component(folder "${detector}" DIRECTORY)
  add_subdirectory("${folder}")
endforeach()
