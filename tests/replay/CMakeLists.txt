if(NOT TARGET midden-command)
  return()
endif()

add_executable(replay-subject subject.c)
target_link_libraries(replay-subject PRIVATE -pthread)

midden_cmocka_test(checks LIBRARIES mdn_cli LABELS sanitize)
target_include_directories(test-replay-checks PRIVATE "${PROJECT_SOURCE_DIR}/src")

set(environment "SUBJECT=$<TARGET_FILE:replay-subject>" PYTHONDONTWRITEBYTECODE=1
  "PYTHONPATH=${PROJECT_SOURCE_DIR}/tests/cli")
foreach(name lab recording utilization)
  midden_script_test(${name} ${name}.py ENVIRONMENT ${environment})
endforeach()
foreach(name results traces)
  midden_script_test(${name} ${name}.py ENVIRONMENT ${environment} LABELS sanitize)
endforeach()
