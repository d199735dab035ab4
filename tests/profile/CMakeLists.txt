midden_cmocka_test(why LIBRARIES midden LABELS sanitize)

if(NOT TARGET midden-command)
  return()
endif()

add_executable(profile-subject subject.c)
target_link_libraries(profile-subject PRIVATE -pthread)
add_executable(profile-collected collected.c)
target_link_libraries(profile-collected PRIVATE gc)
add_executable(profile-native collected.c)
target_compile_definitions(profile-native PRIVATE NATIVE)
target_link_libraries(profile-native PRIVATE midden)

set(environment "CC=${CMAKE_C_COMPILER}" "CXX=${CMAKE_CXX_COMPILER}" PYTHONDONTWRITEBYTECODE=1)
foreach(name endings figures generated growth redis resident snapshots)
  midden_script_test(${name} ${name}.py ENVIRONMENT ${environment})
endforeach()
# A recent Go compiles pprof when it is first used.
midden_script_test(viewers viewers.py ENVIRONMENT ${environment} TIMEOUT 600)
midden_script_test(files files.py ENVIRONMENT ${environment} LABELS sanitize)
