# Gives the command the text of what it compiles with a student's allocator, and lists the files in
# lab_files.def by their paths in the project.
file(GLOB lab_files RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS
  "${CMAKE_CURRENT_LIST_DIR}/*.[ch]" "${CMAKE_CURRENT_LIST_DIR}/include/*.h")
foreach(name policies.h ranges.c ranges.h subject.h timing.c trial.h verify.c)
  list(APPEND lab_files src/cli/analysis/replay/${name})
endforeach()
list(APPEND lab_files
  include/midden/region.h src/cli/common/clock.h src/cli/common/memory.h src/cli/formats/trace.h)

set(rows "")
foreach(file IN LISTS lab_files)
  string(MAKE_C_IDENTIFIER "mdn_lab_${file}" symbol)
  midden_embed(${symbol} "${PROJECT_SOURCE_DIR}/${file}")
  string(APPEND rows "MDN_LAB_FILE(${symbol}, \"${file}\")\n")
endforeach()
file(CONFIGURE OUTPUT lab_files.def CONTENT "${rows}")
set_source_files_properties(analysis/replay/student_build.c
  PROPERTIES INCLUDE_DIRECTORIES "${CMAKE_CURRENT_BINARY_DIR}")
