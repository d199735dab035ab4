# What is quick on this machine. The script `run` takes these and other suites to other platforms.

midden_cmocka_test(layouts LABELS sanitize
  SOURCES layouts.c kernel/kernel.c kernel/memory.c $<TARGET_OBJECTS:mdn_heap>
    "$<FILTER:$<TARGET_OBJECTS:mdn_os>,EXCLUDE,/(memory|page|residency)[.]c>")
target_include_directories(test-platforms-layouts PRIVATE "${PROJECT_SOURCE_DIR}/src")
target_compile_definitions(test-platforms-layouts PRIVATE MDN_ASSERTS=$<BOOL:${MIDDEN_ASSERTS}>)

midden_cmocka_test(holders LIBRARIES test-gc-native midden)
midden_cmocka_test(listing LIBRARIES test-gc-native midden)

midden_cmocka_test(tasks SOURCES tasks.c $<TARGET_OBJECTS:mdn_os> DEFINITIONS MDN_ASSERTS=1)
target_include_directories(test-platforms-tasks PRIVATE "${PROJECT_SOURCE_DIR}/src")

foreach(name first second)
  add_library(test-platforms-${name} MODULE ../gc/plugin.c)
  target_compile_definitions(test-platforms-${name} PRIVATE TLS_MODEL="global-dynamic")
  set_target_properties(test-platforms-${name} PROPERTIES
    PREFIX "" OUTPUT_NAME ${name} LIBRARY_OUTPUT_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")
endforeach()
midden_cmocka_test(libc LIBRARIES test-gc-native midden
  DEFINITIONS PLUGINS="${CMAKE_CURRENT_BINARY_DIR}")
add_dependencies(test-platforms-libc test-platforms-first test-platforms-second)

add_executable(test-platforms-debugged debugged.c)
target_compile_options(test-platforms-debugged PRIVATE -O0 -g)
target_link_libraries(test-platforms-debugged PRIVATE test-gc-native midden)
midden_script_test(gdb under-gdb ARGS $<TARGET_FILE:test-platforms-debugged>)

if(CMAKE_SYSTEM_PROCESSOR STREQUAL aarch64)
  midden_cmocka_test(arm64 LIBRARIES test-gc-native midden DEFINITIONS MDN_ASSERTS=1)
  target_include_directories(test-platforms-arm64 PRIVATE "${PROJECT_SOURCE_DIR}/src")
endif()

# Suites as static programs, with both the collector and malloc. They need bare/cmocka.c.
if(CMOCKA_LIBRARY MATCHES "[.]o$")
  foreach(suite gc/fibers gc/finalizers gc/forks gc/interface gc/roots gc/signals
      malloc/alignment malloc/interface malloc/model malloc/threads platforms/holders)
    string(REPLACE / _ name static_${suite})
    midden_cmocka_test(${name} SOURCES ../${suite}.c
      LIBRARIES test-gc-native midden-static midden-malloc-static -static)
  endforeach()
endif()
