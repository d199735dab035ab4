midden_layer(malloc budget.c cache.c canary.c controls.c hooks.c large.c malloc.c perturb.c
  quarantine.c reclaim.c registry.c shelves.c soft_limit.c stats.c stats_text.c thread_heap.c
  user_heap.c)

# What every shared library with a malloc needs to live beside other allocators. musl's loader has
# neither deep binding nor namespaces.
include(../os/libc.cmake)
midden_layer(crossing crossing.c foreign.c namespaces.c neighbours.c operators.c vendors.c
  $<$<STREQUAL:${MIDDEN_LIBC},glibc>:plugins.c>)

# For a library whose free does not tell the stack walker of each call.
if(MIDDEN_LIBC STREQUAL glibc)
  midden_layer(unloading unloading.c)
endif()

midden_shared_library(midden-malloc EXPORTS exports.map LAYERS os heap malloc SOURCES library.c)
target_sources(midden-malloc PRIVATE
  $<$<TARGET_EXISTS:mdn_step_aside>:$<TARGET_OBJECTS:mdn_step_aside>>
  $<$<TARGET_EXISTS:mdn_guards>:$<TARGET_OBJECTS:mdn_guards>>)
midden_stand_by(midden-malloc world hidden_roots os_debugging)
midden_malloc_surface(midden-malloc malloc/plain_backend.h NATIVE_HEAPS)
# ASan's runtime has a malloc of its own, so an enclosing project's flag must not bring that in.
target_link_options(midden-malloc PRIVATE "LINKER:-z,initfirst"
  $<$<NOT:$<BOOL:${MIDDEN_SANITIZE}>>:-fno-sanitize=address>)

# For static programs. The C++ runtime's own operator new calls this malloc. It is one object with
# the constructor, which nothing else would bring out of the archive.
add_library(midden-malloc-static STATIC alone.c foreign.c heap_forms.c libc.c library.c
  native_heaps.c tuning.c
  $<TARGET_OBJECTS:mdn_os> $<TARGET_OBJECTS:mdn_heap> $<TARGET_OBJECTS:mdn_malloc>)
midden_source_flags(midden-malloc-static)
set_target_properties(midden-malloc-static PROPERTIES OUTPUT_NAME midden-malloc UNITY_BUILD ON)
target_compile_definitions(midden-malloc-static PRIVATE
  MDN_BACKEND="malloc/plain_backend.h" MDN_NATIVE_HEAPS)
target_compile_options(midden-malloc-static PRIVATE -fno-builtin)
target_link_options(midden-malloc-static INTERFACE "LINKER:-u,malloc")
target_link_libraries(midden-malloc-static INTERFACE -pthread)
