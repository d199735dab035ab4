# A script for Meson's builds. Builds the libraries TARGETS, which commas separate, in FOLDER, with
# COMPILER and FLAGS. If COPY is set, copies the one shared library there for the linker, and to
# COPY.1 for the loader.
cmake_minimum_required(VERSION 3.18)

function(run)
  execute_process(COMMAND "${CMAKE_COMMAND}" ${ARGN}
    RESULT_VARIABLE failed OUTPUT_VARIABLE log ERROR_VARIABLE log)
  if(failed)
    message(FATAL_ERROR "${log}")
  endif()
endfunction()

if(NOT EXISTS "${FOLDER}/build.ninja")
  set(ENV{CC} "${COMPILER}")
  run(-S "${CMAKE_CURRENT_LIST_DIR}/.." -B "${FOLDER}" -G Ninja "-DCMAKE_C_FLAGS=${FLAGS}"
    -DMIDDEN_COMMAND=OFF -DMIDDEN_INSTALL=OFF "-DMIDDEN_PLUGIN=${PLUGIN}")
endif()
string(REPLACE "," ";" targets "${TARGETS}")
run(--build "${FOLDER}" --target ${targets})

if(COPY)
  foreach(copy "${COPY}" "${COPY}.1")
    run(-E copy_if_different "${FOLDER}/lib/lib${TARGETS}.so.1" "${copy}")
  endforeach()
endif()
