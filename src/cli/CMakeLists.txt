# The midden command. A folder includes only from those above it here:
#
#   common     lists, text, numbers and output files
#   launch     finding and starting a program
#   compile    what `midden cc` knows of compilers
#   symbols    from addresses to named frames
#   html       the shell that pages share
#   formats    the data that is stored or given to us, and its readers
#   analysis   from what a tool has gathered to findings, holders and trials
#   reports    text, JSON and pages
#   channel    the command's end of the mailbox, and of each tool's messages
#   commands   the subcommands
#   memcheck   midden-memcheck: valgrind's command line, text and XML

# All but main, so that tests can link the parts. These are what `midden run` needs.
add_library(mdn_cli STATIC
  command.c options.c start.c common/number.c
  launch/elf_file.c launch/filters.c launch/libraries.c launch/process.c launch/program.c)
midden_source_flags(mdn_cli)

# An archive, so that the command takes only what it calls.
add_library(mdn_cli_os STATIC $<TARGET_OBJECTS:mdn_os>)
target_link_libraries(mdn_cli PUBLIC mdn_cli_os)
set_target_properties(mdn_cli mdn_cli_os PROPERTIES
  ARCHIVE_OUTPUT_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}")

set(installed_libraries ../lib)
if(MIDDEN_INSTALL)
  file(RELATIVE_PATH installed_libraries
    "${CMAKE_INSTALL_FULL_BINDIR}" "${CMAKE_INSTALL_FULL_LIBDIR}")
endif()
set_source_files_properties(launch/libraries.c
  PROPERTIES COMPILE_DEFINITIONS MDN_INSTALLED_LIBRARIES="${installed_libraries}")

add_executable(midden-command main.c)
midden_source_flags(midden-command)
target_link_libraries(midden-command PRIVATE mdn_cli)
set_target_properties(midden-command PROPERTIES
  OUTPUT_NAME midden RUNTIME_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/bin")

# add_parts(FOLDER NAME...) compiles each FOLDER/NAME.c.
function(add_parts folder)
  list(TRANSFORM ARGN REPLACE "(.+)" "${folder}/\\1.c" OUTPUT_VARIABLE sources)
  target_sources(mdn_cli PRIVATE ${sources})
endfunction()

include(dependencies.cmake)
target_compile_definitions(midden-command PRIVATE MDN_MISSING_PACKAGES="${missing_packages}")
set(subcommands run)
if(NOT missing_packages)
  set(subcommands cc check profile record replay report run sample snapshot)
  add_parts(../os door mailbox shared)
  add_parts(common block_table index memory output text thread)
  add_parts(launch debugger pools status)
  add_parts(symbols debug_info files instruction intervals names roles symbol_table symbols)
  use_demangler(symbols/names.c)
  add_parts(compile compiler modes request)
  add_subdirectory(html)
  add_parts(formats finding guard_hits perf_map profile_file suppressions text_file trace)
  add_parts(analysis/findings describe findings frames gaps leaks matching processes quotes unset
    variables)
  add_parts(analysis/heap calibrate digest growth holders names pairing ranking reach
    root_names shares sites strays study timeline)
  add_parts(analysis/replay policies progress ranges student student_build timing verify)
  include(analysis/replay/lab/embed.cmake)
  add_parts(reports findings_json findings_text guard_hits profile_json profile_massif
    profile_pprof profile_text profile_words replay replay_free replay_page)
  add_parts(channel check_server door inbox inquirer keeper keeper_requests listings senders
    spool transcribe)
  foreach(page profile_page replay_page)
    midden_embed(mdn_${page}_body reports/${page}.html)
    midden_embed(mdn_${page}_style reports/${page}.css)
  endforeach()
  midden_embed(mdn_profile_page_script
    reports/profile_chart.js reports/profile_flame.js reports/profile_table.js
    reports/profile_page.js)
  midden_embed(mdn_replay_page_script
    reports/replay_data.js reports/replay_heap.js reports/replay_page.js)
  target_link_libraries(mdn_cli PUBLIC midden-region dw elf jansson lzma z ${CMAKE_DL_LIBS} -pthread)
  add_subdirectory(memcheck)
endif()
add_parts(commands ${subcommands})

# One file has both.
list(TRANSFORM subcommands REPLACE "^cc$" "cc;cxx")
list(TRANSFORM subcommands REPLACE "(.+)" "MDN_SUBCOMMAND(\\1)\n")
list(JOIN subcommands "" subcommands)
file(CONFIGURE OUTPUT subcommands.def CONTENT "${subcommands}")
target_include_directories(midden-command PRIVATE "${CMAKE_CURRENT_BINARY_DIR}")
