if(NOT TARGET midden-command)
  return()
endif()

add_executable(cli-waiter waiter.c)
target_include_directories(cli-waiter PRIVATE "${PROJECT_SOURCE_DIR}/src")
target_link_libraries(cli-waiter PRIVATE mdn_cli)

add_executable(cli-confined confined.c)

set(environment "CC=${CMAKE_C_COMPILER}" "VERSION=${PROJECT_VERSION}"
  "WAITER=$<TARGET_FILE:cli-waiter>" PYTHONDONTWRITEBYTECODE=1)
foreach(name confinement folders libraries outputs running sanitizers)
  midden_script_test(${name} ${name}.py ENVIRONMENT ${environment})
endforeach()
foreach(name refusals usage waiting)
  midden_script_test(${name} ${name}.py ENVIRONMENT ${environment} LABELS sanitize)
endforeach()
