# The man pages are made from the headers and from `midden --help`, so they cannot fall behind.

set(folder "${PROJECT_BINARY_DIR}/share/man")

file(GLOB headers CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/include/midden/*.h")
set(generate "${CMAKE_CURRENT_SOURCE_DIR}/generate")
set(inputs generate roff.awk)

add_custom_command(OUTPUT "${folder}/man3/midden-gc.3" VERBATIM COMMENT "Making man pages"
  COMMAND "${generate}" ${PROJECT_VERSION} "${folder}" headers ${headers}
  DEPENDS ${inputs} header.awk ${headers})
set(pages "${folder}/man3/midden-gc.3")

# A command that is built for another machine cannot be asked for its help.
if(MIDDEN_COMMAND AND NOT CMAKE_CROSSCOMPILING)
  set(commands midden-command)
  if(TARGET midden-memcheck)
    list(APPEND commands midden-memcheck)
  endif()
  list(TRANSFORM commands REPLACE "(.+)" "$<TARGET_FILE:\\1>" OUTPUT_VARIABLE files)
  add_custom_command(OUTPUT "${folder}/man1/midden.1" VERBATIM COMMENT "Making man pages"
    COMMAND "${generate}" ${PROJECT_VERSION} "${folder}" command ${files}
    DEPENDS ${inputs} help.awk overview.roff ${commands})
  list(APPEND pages "${folder}/man1/midden.1")
endif()

add_custom_target(midden-man ALL DEPENDS ${pages})
install(DIRECTORY "${folder}/" TYPE MAN)
