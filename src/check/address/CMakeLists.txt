set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS further.h)
file(READ further.h further)
string(REGEX MATCHALL "X\\([_a-zA-Z0-9]+\\)" further "${further}")
list(TRANSFORM further REPLACE "X\\((.*)\\)" "\\1")

# Clang calls the first three in place of libc's. As other names for ours, they are reported as the
# functions that the program wrote.
set(aliases __asan_memcpy=memcpy __asan_memmove=memmove __asan_memset=memset
  bcmp=memcmp index=strchr rindex=strrchr)

midden_checker(midden-address DETECTOR check/address/detector.h
  SOURCES annotations.c detector.c entries.c fake_stack.c formats.c further.c globals.c jumps.c
    locals.c report.c shadow.c stacks.c strings.c
  EXPORTS "__asan_*" bcmp index rindex ${further})
list(TRANSFORM aliases PREPEND "LINKER:--defsym=")
target_link_options(midden-address PRIVATE ${aliases})

set(specs "${CMAKE_CURRENT_LIST_DIR}/address.specs")
set_property(TARGET midden-address APPEND PROPERTY LINK_DEPENDS "${specs}")
add_custom_command(TARGET midden-address POST_BUILD VERBATIM
  COMMAND "${CMAKE_COMMAND}" -E copy "${specs}" "$<TARGET_FILE_DIR:midden-address>")
set_property(GLOBAL APPEND PROPERTY MIDDEN_PRIVATE_FILES "${specs}")
