if(NOT TARGET midden-memcheck)
  return()
endif()

add_executable(memcheck-subject subject.c)
target_compile_options(memcheck-subject PRIVATE
  -O0 -g -w -fno-builtin -U_FORTIFY_SOURCE -fno-sanitize=all)
set_target_properties(memcheck-subject PROPERTIES OUTPUT_NAME subject
  RUNTIME_OUTPUT_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")

foreach(name formats options processes summaries)
  midden_script_test(${name} ${name}.py ENVIRONMENT "CC=${CMAKE_C_COMPILER}"
    "PYTHONPATH=${PROJECT_SOURCE_DIR}/tests/cli" PYTHONDONTWRITEBYTECODE=1)
endforeach()

midden_cmocka_test(names LABELS sanitize LIBRARIES mdn_cli)
target_include_directories(test-memcheck-names PRIVATE "${PROJECT_SOURCE_DIR}/src")
get_source_file_property(demangler "${PROJECT_SOURCE_DIR}/src/cli/symbols/names.c"
  TARGET_DIRECTORY mdn_cli COMPILE_DEFINITIONS)
if(demangler)
  target_compile_definitions(test-memcheck-names PRIVATE HAS_RUST_DEMANGLER)
endif()
