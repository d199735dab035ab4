foreach(name holders reclaiming processes)
  midden_cmocka_test(${name} LIBRARIES midden-collect ${CMAKE_DL_LIBS} rt LABELS sanitize)
endforeach()

add_library(test-collect-plugin MODULE plugin.c)
set_target_properties(test-collect-plugin PROPERTIES
  LIBRARY_OUTPUT_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")
target_compile_definitions(test-collect-processes PRIVATE
  PLUGIN="$<TARGET_FILE:test-collect-plugin>")

set(collect "${PROJECT_BINARY_DIR}/bin/midden" run --collect)

add_executable(test-collect-leaker leaker.c)
midden_script_test(leaker check_leaker ARGS ${collect} --stats $<TARGET_FILE:test-collect-leaker>)

# malloc's own tests of the C++ operators hold here too.
foreach(name operators replaced_operators)
  midden_test(${name} COMMAND ${collect} $<TARGET_FILE:test-malloc-${name}>)
endforeach()

foreach(name git lua perl python redis sqlite)
  midden_script_test(${name} ../programs/compare ARGS -m stress -e "^midden: collector in"
    "${PROJECT_SOURCE_DIR}/tests/programs/${name}" ${collect} --stats)
endforeach()

add_library(test-collect-hider MODULE plugin.c)
set_target_properties(test-collect-hider PROPERTIES OUTPUT_NAME jvm
  LIBRARY_OUTPUT_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")
midden_cmocka_test(hiders LIBRARIES midden-collect ${CMAKE_DL_LIBS})
target_compile_definitions(test-collect-hiders PRIVATE HIDER="$<TARGET_FILE:test-collect-hider>")
