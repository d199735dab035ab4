if(NOT TARGET midden-command)
  return()
endif()

# check_subject(NAME SOURCE [MODULE] [OPTIONS flag...] [LIBRARIES name...]): code to be checked.
function(check_subject name source)
  cmake_parse_arguments(PARSE_ARGV 2 arg "MODULE" "" "OPTIONS;LIBRARIES")
  if(arg_MODULE)
    add_library(check-${name} MODULE ${source})
  else()
    add_executable(check-${name} ${source})
  endif()
  target_compile_options(check-${name} PRIVATE
    -g -w -U_FORTIFY_SOURCE -fno-stack-protector -fno-sanitize=all ${arg_OPTIONS})
  target_link_libraries(check-${name} PRIVATE -pthread ${CMAKE_DL_LIBS} ${arg_LIBRARIES})
  set_target_properties(check-${name} PROPERTIES OUTPUT_NAME ${name} PREFIX ""
    RUNTIME_OUTPUT_DIRECTORY subjects LIBRARY_OUTPUT_DIRECTORY subjects)
endfunction()

file(GLOB examples CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/examples/bugs/*.c*")
foreach(example IN LISTS examples)
  get_filename_component(name "${example}" NAME_WE)
  check_subject(${name} "${example}" OPTIONS -O0)
endforeach()

foreach(name accesses crashes hooks leaks pools processes quarantine)
  check_subject(${name} programs/${name}.c OPTIONS -O2 -fomit-frame-pointer)
endforeach()
if(NOT CMAKE_CROSSCOMPILING)
  set(native -march=native)
endif()
check_subject(accesses-native programs/accesses.c OPTIONS -O3 ${native})
check_subject(leaks-O0 programs/leaks.c OPTIONS -O0)
check_subject(crashes-protected programs/crashes.c OPTIONS -O2 -fstack-protector-all)
set(no_tables -O2 -fno-asynchronous-unwind-tables -fno-unwind-tables)
check_subject(frames-pointers programs/frames.c OPTIONS ${no_tables} -g0 -fno-omit-frame-pointer)
check_subject(frames-debug programs/frames.c OPTIONS ${no_tables} -fomit-frame-pointer)
check_subject(frames-probed programs/frames.c OPTIONS -O2 -fstack-clash-protection)
check_subject(objects programs/objects.cc OPTIONS -O2)
check_subject(objects-O0 programs/objects.cc OPTIONS -O0)
check_subject(kinds programs/kinds.cc OPTIONS -O2)
check_subject(collected programs/collected.c LIBRARIES midden)
foreach(name first second)
  check_subject(${name} programs/plugin.c MODULE OPTIONS -O2 -fomit-frame-pointer -DNAME=${name})
endforeach()

set(environment "CC=${CMAKE_C_COMPILER}" "PYTHONPATH=${PROJECT_SOURCE_DIR}/tests/cli"
  PYTHONDONTWRITEBYTECODE=1)
foreach(name accesses crashes examples heaps kinds leaks processes quarantine reports stacks suppressions)
  midden_script_test(${name} ${name}.py ENVIRONMENT ${environment})
endforeach()

# Correct programs behave as ever, and are not accused. GCC and git have true leaks, as valgrind
# agrees, and so has Python since 3.12, which never frees its interned strings.
execute_process(COMMAND /usr/bin/python3 -c "import sys; sys.exit(sys.version_info >= (3, 12))"
  RESULT_VARIABLE python_leaks)
set(tight jq lua perl redis sqlite)
set(leaky gcc git)
if(python_leaks)
  list(APPEND leaky python)
else()
  list(APPEND tight python)
endif()
set(command "${PROJECT_BINARY_DIR}/bin/midden" check)
foreach(name IN LISTS tight)
  midden_script_test(${name} ../programs/compare
    ARGS -e "^midden: no findings" "${PROJECT_SOURCE_DIR}/tests/programs/${name}" ${command})
endforeach()
foreach(name IN LISTS leaky)
  midden_script_test(${name} ../programs/compare ARGS -e "^midden: no findings"
    "${PROJECT_SOURCE_DIR}/tests/programs/${name}" ${command} --no-leaks)
endforeach()
