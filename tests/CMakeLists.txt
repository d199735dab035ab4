# Every folder here with a CMakeLists.txt is a group of tests. A test's name is FOLDER.NAME.

# The functions below pass on keywords whose values may be empty.
if(POLICY CMP0174)
  cmake_policy(SET CMP0174 NEW)
endif()

enable_language(CXX)
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

find_library(CMOCKA_LIBRARY cmocka REQUIRED)

add_compile_definitions(_GNU_SOURCE $<$<BOOL:${MIDDEN_PLUGIN}>:MIDDEN_PLUGIN>)
# -fno-builtin: the compiler must not remove the allocations and stores under test.
add_compile_options(-Wall -Wextra -Wno-unused-parameter -fno-builtin -fno-strict-aliasing)
# A distribution's flags are for Midden. Here they would merge the frames and files that tests
# tell apart, and stop deliberate overruns before Midden sees them.
add_compile_options(-fno-lto -Wp,-U_FORTIFY_SOURCE)
set(MIDDEN_TEST_FLAGS "" CACHE STRING "A list of compiler flags for the tests alone")
add_compile_options(${MIDDEN_TEST_FLAGS})
include_directories("${CMAKE_CURRENT_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}/include")

# midden_test_program(TARGET SOURCES file... [LIBRARIES name...] [DEFINITIONS name...])
# A program linked with cmocka and support/.
function(midden_test_program target)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES;DEFINITIONS")
  add_executable(${target} ${arg_SOURCES})
  target_compile_definitions(${target} PRIVATE ${arg_DEFINITIONS})
  # Or the linker drops a library that is there only to replace libc's functions.
  target_link_options(${target} PRIVATE "LINKER:--no-as-needed")
  target_link_libraries(${target} PRIVATE ${arg_LIBRARIES} test-support)
endfunction()

# midden_test(NAME COMMAND word... [ENVIRONMENT NAME=value...] [LABELS label...] [TIMEOUT seconds])
# Runs a program target or a script; exit status 77 means skipped. MIDDEN_BUILD names the build
# folder. Tests with the label `sanitize` also run in the build that has UBSan and assertions.
function(midden_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "TIMEOUT" "COMMAND;ENVIRONMENT;LABELS")
  get_filename_component(folder "${CMAKE_CURRENT_SOURCE_DIR}" NAME)
  if(NOT arg_TIMEOUT)
    set(arg_TIMEOUT 120)
  endif()
  list(APPEND arg_ENVIRONMENT "MIDDEN_BUILD=${PROJECT_BINARY_DIR}")
  add_test(NAME ${folder}.${name} COMMAND ${arg_COMMAND})
  set_tests_properties(${folder}.${name} PROPERTIES
    SKIP_RETURN_CODE 77 TIMEOUT ${arg_TIMEOUT} LABELS "${arg_LABELS}"
    ENVIRONMENT "${arg_ENVIRONMENT}")
endfunction()

# midden_cmocka_test(NAME [SOURCES file...] ...): both of the above, with the options of both.
# The program is the target test-FOLDER-NAME, and its source is NAME.c unless SOURCES is given.
function(midden_cmocka_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg
    "" "TIMEOUT" "SOURCES;LIBRARIES;DEFINITIONS;ENVIRONMENT;LABELS")
  get_filename_component(folder "${CMAKE_CURRENT_SOURCE_DIR}" NAME)
  if(NOT arg_SOURCES)
    set(arg_SOURCES ${name}.c)
  endif()
  midden_test_program(test-${folder}-${name}
    SOURCES ${arg_SOURCES} LIBRARIES ${arg_LIBRARIES} DEFINITIONS ${arg_DEFINITIONS})
  midden_test(${name} COMMAND test-${folder}-${name}
    ENVIRONMENT ${arg_ENVIRONMENT} LABELS ${arg_LABELS} TIMEOUT ${arg_TIMEOUT})
endfunction()

# midden_script_test(NAME SCRIPT [ARGS word...] ...): SCRIPT is relative to the calling folder.
function(midden_script_test name script)
  cmake_parse_arguments(PARSE_ARGV 2 arg "" "TIMEOUT" "ARGS;ENVIRONMENT;LABELS")
  get_filename_component(script "${script}" ABSOLUTE)
  midden_test(${name} COMMAND "${script}" ${arg_ARGS}
    ENVIRONMENT ${arg_ENVIRONMENT} LABELS ${arg_LABELS} TIMEOUT ${arg_TIMEOUT})
endfunction()

file(GLOB groups CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(group IN LISTS groups)
  get_filename_component(folder "${group}" DIRECTORY)
  add_subdirectory("${folder}")
endforeach()
