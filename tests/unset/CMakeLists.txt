if(NOT TARGET midden-command OR NOT TARGET midden-uninitialized)
  return()
endif()

midden_script_test(values values.py ENVIRONMENT "CC=${CMAKE_C_COMPILER}"
  "PYTHONPATH=${PROJECT_SOURCE_DIR}/tests/cli" PYTHONDONTWRITEBYTECODE=1)
