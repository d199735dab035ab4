# The build as Meson's cmake module sees it. That module rewrites each target as its own, and would
# mistake layers whose files have the same name, and give our version scripts to the user's link.
# So CMake builds the libraries apart, and each target here is an empty archive that leads to one.
add_subdirectory(src/region)

set(folder "${PROJECT_BINARY_DIR}/apart")
set(built "${PROJECT_BINARY_DIR}/built.c")
file(WRITE "${PROJECT_BINARY_DIR}/empty.c" "typedef int not_quite_empty;\n")
file(GLOB_RECURSE sources src/*.[ch] include/*.h)
add_custom_command(OUTPUT "${built}" DEPENDS ${sources} VERBATIM
  COMMAND "${CMAKE_COMMAND}" -DTARGETS=midden,midden-static,midden-malloc,midden-malloc-static
    "-DFOLDER=${folder}" "-DCOMPILER=${CMAKE_C_COMPILER}" "-DFLAGS=${CMAKE_C_FLAGS}"
    "-DPLUGIN=${MIDDEN_PLUGIN}" -P "${PROJECT_SOURCE_DIR}/cmake/BuildApart.cmake"
  COMMAND "${CMAKE_COMMAND}" -E copy "${PROJECT_BINARY_DIR}/empty.c" "${built}")

function(lead_to target)
  add_library(${target} STATIC "${built}")
  target_include_directories(${target} PUBLIC "${PROJECT_SOURCE_DIR}/include")
  target_link_options(${target} INTERFACE ${ARGN})
  if(MIDDEN_PLUGIN)
    target_compile_definitions(${target} INTERFACE MIDDEN_PLUGIN)
  endif()
endfunction()

set(lib "${folder}/lib")
lead_to(midden "${lib}/libmidden.so" "-Wl,-rpath,${lib}")
lead_to(midden-static "${lib}/libmidden.a" -pthread -ldl)
lead_to(midden-malloc "-Wl,-rpath,${lib}"
  "-Wl,--push-state,--no-as-needed,${lib}/libmidden-malloc.so,--pop-state")
lead_to(midden-malloc-static -Wl,-u,malloc "${lib}/libmidden-malloc.a" -pthread)
