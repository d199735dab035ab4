midden_shared_library(midden-libgc PRIVATE EXPORTS exports.map LAYERS os SOURCES
  alloc.c blocks.c collect.c debug.c descriptors.c disposal.c dump.c environment.c finalizers.c
  incremental.c kinds.c links.c output.c pointer_checks.c roots.c settings.c start.c stats.c
  threads.c toggle_refs.c tuning.c typed.c vector.c)
target_link_libraries(midden-libgc PRIVATE midden ${CMAKE_DL_LIBS})
# Calls into libmidden.so go straight through the GOT, and calls to our own functions are direct.
target_compile_options(midden-libgc PRIVATE -fno-plt)
target_link_options(midden-libgc PRIVATE "LINKER:-Bsymbolic-functions")
set_target_properties(midden-libgc PROPERTIES
  OUTPUT_NAME gc SUFFIX .so.1 BUILD_WITH_INSTALL_RPATH ON INSTALL_RPATH "$ORIGIN/..")
