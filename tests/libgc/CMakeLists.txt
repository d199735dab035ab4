# Each program is linked with the installed libgc, and finds Midden's by LD_LIBRARY_PATH.

find_library(STOCK_LIBGC gc)
find_library(STOCK_LIBGCCPP gccpp)
find_path(STOCK_LIBGC_HEADERS gc_mark.h PATH_SUFFIXES gc)
if(NOT STOCK_LIBGC OR NOT STOCK_LIBGCCPP OR NOT STOCK_LIBGC_HEADERS)
  midden_test(interface COMMAND sh -c "echo 'skipped: libgc-dev is not installed' && exit 77")
  return()
endif()

# Deprecated names are part of the interface.
add_compile_options(-Wno-deprecated-declarations)
add_library(test-libgc-contract OBJECT contract.c)

set(on_midden EXPECTED_LIBGC=midden "LD_LIBRARY_PATH=${PROJECT_BINARY_DIR}/lib/midden")

function(contract_test name source)
  set(program test-libgc-${name})
  midden_test_program(${program} SOURCES ${source}
    LIBRARIES test-libgc-contract ${ARGN} ${STOCK_LIBGC})
  add_dependencies(${program} midden-libgc)
  midden_test(${name}.stock COMMAND ${program} ENVIRONMENT EXPECTED_LIBGC=stock)
  midden_test(${name} COMMAND ${program} ENVIRONMENT ${on_midden} LABELS sanitize)
  midden_test(${name}.stress COMMAND ${program}
    ENVIRONMENT ${on_midden} MIDDEN_GC_STRESS=499 MIDDEN_GC_VERIFY=1)
endfunction()

foreach(name alloc collect counters debug disposal escapes finalize forks kinds limits links
    marks roots settings threads)
  contract_test(${name} ${name}.c)
endforeach()
contract_test(cpp cpp.cpp ${STOCK_LIBGCCPP})

# The operator new of a preloaded malloc must step aside for libgccpp's, whose blocks are roots.
add_dependencies(test-libgc-cpp midden-malloc)
midden_test(cpp.with_malloc COMMAND test-libgc-cpp
  ENVIRONMENT ${on_midden} "LD_PRELOAD=$<TARGET_FILE:midden-malloc>")

midden_test(forks.with_malloc COMMAND test-libgc-forks
  ENVIRONMENT ${on_midden} "LD_PRELOAD=$<TARGET_FILE:midden-malloc>")

if(TARGET midden-collect)
  set(on_collect ${on_midden} "LD_PRELOAD=$<TARGET_FILE:midden-collect>")
  add_dependencies(test-libgc-contract midden-collect)
  midden_test(forks.with_collect COMMAND test-libgc-forks ENVIRONMENT ${on_collect})
  midden_test(marks.with_collect COMMAND test-libgc-marks reclaiming_may_start_with_a_call_to_malloc
    ENVIRONMENT ${on_collect})
endif()

foreach(headers own installed)
  add_executable(test-libgc-${headers}-layouts layouts.c)
  target_include_directories(test-libgc-${headers}-layouts PRIVATE "${PROJECT_SOURCE_DIR}/src")
endforeach()
target_compile_definitions(test-libgc-installed-layouts PRIVATE INSTALLED_HEADERS)
midden_script_test(abi check_abi.sh ARGS
  $<TARGET_FILE:midden-libgc> "${STOCK_LIBGC}"
  $<TARGET_FILE:test-libgc-own-layouts> $<TARGET_FILE:test-libgc-installed-layouts>)
