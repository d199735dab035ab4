if(TARGET midden-command)
  midden_script_test(chromium run ARGS --short ENVIRONMENT "CC=${CMAKE_C_COMPILER}" TIMEOUT 300)
endif()
