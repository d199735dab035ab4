set(plugins "${CMAKE_CURRENT_BINARY_DIR}/plugins")
add_compile_options($<$<COMPILE_LANGUAGE:CXX>:-fsized-deallocation>)

# crossing_plugin(NAME SOURCES file... [LINK option...]): plugins/NAME.so.
function(crossing_plugin name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LINK")
  add_library(test-crossing-${name} MODULE ${arg_SOURCES})
  set_target_properties(test-crossing-${name} PROPERTIES
    PREFIX "" OUTPUT_NAME ${name} LIBRARY_OUTPUT_DIRECTORY "${plugins}")
  target_link_options(test-crossing-${name} PRIVATE ${arg_LINK})
  target_link_libraries(test-crossing-${name} PRIVATE ${CMAKE_DL_LIBS} -pthread)
endfunction()

# crossing_test(NAME SOURCES file... [LIBRARIES name...] [ARGS option...]): a program that has
# plugins/ in its RUNPATH, run in every mode.
function(crossing_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES;ARGS")
  midden_test_program(test-crossing-${name} SOURCES ${arg_SOURCES}
    LIBRARIES ${arg_LIBRARIES} ${CMAKE_DL_LIBS})
  set_target_properties(test-crossing-${name} PROPERTIES BUILD_RPATH "${plugins}")
  midden_script_test(${name} in_every_mode ARGS ${arg_ARGS} $<TARGET_FILE:test-crossing-${name}>)
endfunction()

# crossing_finding(TEST BUG KIND): `midden check` still reports that in the test's child_BUG.
function(crossing_finding test bug kind)
  midden_test(check_sees_what_${bug} COMMAND "${PROJECT_BINARY_DIR}/bin/midden" check --no-leaks
    $<TARGET_FILE:test-crossing-${test}> child_${bug})
  set_tests_properties(crossing.check_sees_what_${bug} PROPERTIES
    PASS_REGULAR_EXPRESSION "midden: ${kind} in")
endfunction()

crossing_plugin(plugin-now SOURCES plugin.c side.c LINK "LINKER:-z,now,-z,relro")
crossing_plugin(plugin-lazy SOURCES plugin.c side.c LINK "LINKER:-z,lazy,--hash-style=sysv")
crossing_plugin(plugin-nested SOURCES plugin.c side.c)
set_target_properties(test-crossing-plugin-now PROPERTIES BUILD_RPATH "${plugins}/nested")
set_target_properties(test-crossing-plugin-nested PROPERTIES
  LIBRARY_OUTPUT_DIRECTORY "${plugins}/nested")
add_library(test-crossing-wrapper SHARED wrapper.c)
target_link_libraries(test-crossing-wrapper PRIVATE ${CMAKE_DL_LIBS})
set_target_properties(test-crossing-wrapper PROPERTIES LIBRARY_OUTPUT_DIRECTORY "${plugins}")
crossing_test(plugins SOURCES plugins.c side.c LIBRARIES test-crossing-wrapper)
# With a second library of Midden's between the first and libc.
crossing_test(plugins_beside_collector SOURCES plugins.c side.c
  LIBRARIES midden test-crossing-wrapper ARGS --no-control)
set_property(TEST crossing.plugins_beside_collector APPEND PROPERTY
  ENVIRONMENT WRAPPER_OPENS_EARLY=1)
crossing_finding(plugins overruns_a_plugins_block overflow)
crossing_test(other_heaps SOURCES other_heaps.c side.c ARGS --no-control)

crossing_plugin(cxx-shared SOURCES cxx_plugin.cc)
crossing_plugin(cxx-deep SOURCES cxx_plugin.cc)
crossing_plugin(cxx-static SOURCES cxx_plugin.cc LINK -static-libstdc++)
crossing_plugin(cxx-hidden SOURCES cxx_plugin.cc
  LINK -s -static-libstdc++ "LINKER:--exclude-libs,ALL")
crossing_plugin(cxx-own SOURCES cxx_plugin.cc LINK "LINKER:--hash-style=sysv")
target_compile_definitions(test-crossing-cxx-own PRIVATE OWN_OPERATORS)
crossing_test(runtimes SOURCES runtimes.c)
crossing_test(own_malloc SOURCES own_malloc.cc)
crossing_test(static_runtime SOURCES static_runtime.cc
  LIBRARIES midden-malloc -static-libstdc++ "-Wl,-z,lazy")

crossing_finding(runtimes frees_an_object mismatched-free)
crossing_finding(runtimes ends_an_object_as_an_array mismatched-free)

# The loader binds a program's references to a vendor before Midden starts, or at their first use.
foreach(library jemalloc mimalloc tcmalloc_minimal)
  string(REPLACE _minimal "" vendor ${library})
  find_library(MIDDEN_${vendor}_LIBRARY ${library})
  if(NOT MIDDEN_${vendor}_LIBRARY)
    message(STATUS "No lib${library}, so it is not tested")
    continue()
  endif()
  add_library(test-crossing-${vendor} OBJECT ${vendor}.cc)
  foreach(binding now lazy)
    crossing_test(${vendor}_${binding} SOURCES $<TARGET_OBJECTS:test-crossing-${vendor}>
      LIBRARIES "${MIDDEN_${vendor}_LIBRARY}" "-Wl,-z,${binding},-z,relro")
  endforeach()
endforeach()

if(MIDDEN_jemalloc_LIBRARY)
  crossing_finding(jemalloc_now frees_twice double-free)
  crossing_finding(jemalloc_now frees_a_global invalid-free)
endif()
