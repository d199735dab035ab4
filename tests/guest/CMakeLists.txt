# Each suite runs on the stock library too, which shows that it asks only for what programs have.
include_directories("${PROJECT_SOURCE_DIR}/src")
find_library(STOCK_LIBGC gc)

set(midden "${PROJECT_BINARY_DIR}/bin/midden")
set(run_mode "${midden}" run)
set(collect_mode "${midden}" run --collect)
set(safe_mode "${midden}" run --safe)
set(check_mode "${midden}" check --quiet --no-leaks)
set(profile_mode "${CMAKE_CURRENT_SOURCE_DIR}/with-output" "${midden}" profile)
set(record_mode "${CMAKE_CURRENT_SOURCE_DIR}/with-output" "${midden}" record)
set(with_helpers EXPECT_HELPERS=1 MIDDEN_GC_MARKERS=2)

# Binding a symbol lazily takes more stack than all that is measured here.
add_link_options(-Wl,-z,now)

add_library(test-guest-plugin MODULE plugin.c)
set_target_properties(test-guest-plugin PROPERTIES
  LIBRARY_OUTPUT_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")
add_compile_definitions(PLUGIN="$<TARGET_FILE:test-guest-plugin>")

# guest_test(NAME [MODES mode...] [ONLY test...])
function(guest_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "MODES;ONLY")
  set(program test-guest-${name})
  if(NOT TARGET ${program})
    midden_test_program(${program} SOURCES ${name}.c filter.c work.c)
    midden_test(${name}.glibc COMMAND ${program})
  endif()
  foreach(mode IN LISTS arg_MODES)
    set(environment MIDDEN_PURGE_DELAY_MS=250 TEST_MODE=${mode})
    if(mode MATCHES "run|collect|safe|profile")
      list(APPEND environment ${with_helpers})
    endif()
    midden_test(${name}.${mode} COMMAND ${${mode}_mode} $<TARGET_FILE:${program}> ${arg_ONLY}
      ENVIRONMENT ${environment})
  endforeach()
endfunction()

function(guest_test_on_libgc name)
  if(STOCK_LIBGC)
    set(program test-guest-${name}-libgc)
    midden_test_program(${program} SOURCES ${name}.c filter.c work.c
      LIBRARIES ${STOCK_LIBGC} DEFINITIONS COLLECTED)
    midden_test(${name}.stock_libgc COMMAND ${program} ENVIRONMENT GC_MARKERS=1)
    midden_test(${name}.libgc COMMAND ${program}
      ENVIRONMENT "LD_LIBRARY_PATH=${PROJECT_BINARY_DIR}/lib/midden" ${with_helpers})
  endif()
endfunction()

foreach(name awkward_moments own_filters privileges)
  guest_test(${name} MODES run collect safe check profile record)
  guest_test_on_libgc(${name})
endforeach()
guest_test(pipes MODES run collect safe)
guest_test(pages MODES run)
guest_test(pages MODES collect safe check profile
  ONLY changes_end_with_the_block a_signal_handler_may_fork)

set(system_root "${CMAKE_CURRENT_BINARY_DIR}/system")
file(WRITE "${system_root}/sys/kernel/mm/transparent_hugepage/hpage_pmd_size" "536870912\n")
midden_cmocka_test(parts SOURCES parts.c filter.c $<TARGET_OBJECTS:mdn_os>
  DEFINITIONS SYSTEM_ROOT="${system_root}" MDN_ASSERTS=$<BOOL:${MIDDEN_ASSERTS}> LABELS sanitize)

if(STOCK_LIBGC)
  midden_test_program(test-guest-confined SOURCES confined.c filter.c)
  midden_test_program(test-guest-worker SOURCES worker.c work.c)
  midden_test_program(test-guest-worker-libgc SOURCES worker.c work.c
    LIBRARIES ${STOCK_LIBGC} DEFINITIONS COLLECTED)
  midden_script_test(filters filters.py)
endif()

guest_test(stops MODES collect safe check profile)
guest_test_on_libgc(stops)
target_include_directories(test-guest-stops PRIVATE "${PROJECT_SOURCE_DIR}/include")
target_compile_definitions(test-guest-stops PRIVATE THREAD_PLUGIN="$<TARGET_FILE:test-gc-plugin>")
add_dependencies(test-guest-stops test-gc-plugin)

add_executable(test-guest-own-malloc own_malloc.c)
set_target_properties(test-guest-own-malloc PROPERTIES C_VISIBILITY_PRESET default)
foreach(mode run collect safe check profile record)
  midden_test(own_malloc.${mode} COMMAND ${${mode}_mode} $<TARGET_FILE:test-guest-own-malloc>)
endforeach()
