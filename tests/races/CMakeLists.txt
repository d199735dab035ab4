# All but the first two are for `run`, which makes builds with ThreadSanitizer.
if(NOT MIDDEN_SANITIZE STREQUAL thread)
  foreach(name relay unmapping)
    midden_cmocka_test(${name} LIBRARIES midden-static DEFINITIONS MDN_ASSERTS=0)
    target_include_directories(test-races-${name} PRIVATE "${PROJECT_SOURCE_DIR}/src")
  endforeach()
  target_link_options(test-races-relay PRIVATE "LINKER:--wrap=mdn_os_thread_is_gone")
  return()
endif()

add_custom_target(test-races)

function(race_program name)
  list(TRANSFORM ARGN PREPEND mdn_)
  midden_test_program(test-races-${name} SOURCES ${name}.c LIBRARIES mdn_os mdn_heap ${ARGN}
    DEFINITIONS MDN_ASSERTS=0)
  target_include_directories(test-races-${name} PRIVATE "${PROJECT_SOURCE_DIR}/src")
  add_dependencies(test-races test-races-${name})
endfunction()

race_program(malloc malloc)
race_program(marker world mark)
race_program(counted world mark precise counted)
