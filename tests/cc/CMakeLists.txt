if(NOT TARGET midden-command OR CMAKE_CROSSCOMPILING)
  return()
endif()

set(environment "PYTHONPATH=${PROJECT_SOURCE_DIR}/tests/cli" PYTHONDONTWRITEBYTECODE=1)
foreach(name manual runtime wrapper)
  midden_script_test(${name} ${name}.py ENVIRONMENT ${environment})
endforeach()
