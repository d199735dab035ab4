# The quick ones. `make test-clients` runs them all.
foreach(name guile mmv neko w3m)
  midden_script_test(${name} run ARGS ${name} ENVIRONMENT "MODES=plain stress verify")
endforeach()
midden_script_test(guile_in_cycles run ARGS guile ENVIRONMENT MODES=cycles)

find_program(GUILE_PROGRAM guile)
if(GUILE_PROGRAM)
  midden_test(guile_growing_stacks COMMAND "${PROJECT_BINARY_DIR}/bin/midden" run
    "${GUILE_PROGRAM}" --no-auto-compile "${CMAKE_CURRENT_SOURCE_DIR}/growing_stacks.scm")
endif()
