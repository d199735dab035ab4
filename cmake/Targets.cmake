# How Midden's own code is compiled and linked.

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)
set(CMAKE_BUILD_RPATH_USE_ORIGIN ON)
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/lib")
set(CMAKE_ARCHIVE_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/lib")

if(MIDDEN_TOP_LEVEL)
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
else()
  # What the enclosing project has chosen for its own code would hide our exports, merge files
  # whose static names clash, or rename the libraries that are loaded by name.
  set(CMAKE_C_EXTENSIONS ON)
  set(CMAKE_C_VISIBILITY_PRESET default)
  set(CMAKE_UNITY_BUILD OFF)
  set(CMAKE_DEBUG_POSTFIX "")
  # If it has chosen no build type, nor did it ask for a slow allocator.
  add_compile_options($<$<CONFIG:>:-O2>)
endif()

# Ubuntu's LDFLAGS bind a library's calls to its own functions. Ours must reach the program's malloc
# or operator new if it has one, and learn of it by the same references.
string(REGEX REPLACE ",-Bsymbolic(-functions)?" "" flags "${CMAKE_SHARED_LINKER_FLAGS}")
string(REGEX REPLACE "-Wl( |$)" "" CMAKE_SHARED_LINKER_FLAGS "${flags}")

if(MIDDEN_SANITIZE)
  add_compile_options(-fsanitize=${MIDDEN_SANITIZE} -fno-sanitize-recover=all)
  add_link_options(-fsanitize=${MIDDEN_SANITIZE})
endif()

# midden_undefine(TARGET MACRO...): undoes -DMACRO in CFLAGS, and -Wp,-DMACRO, which outlasts -U.
function(midden_undefine target)
  foreach(macro IN LISTS ARGN)
    target_compile_options(${target} PRIVATE -Wp,-U${macro})
  endforeach()
endfunction()

# The flags of everything under src/.
function(midden_source_flags target)
  set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON)
  target_include_directories(${target} PRIVATE
    "${PROJECT_SOURCE_DIR}/src" "${PROJECT_SOURCE_DIR}/include")
  target_compile_definitions(${target} PRIVATE
    _GNU_SOURCE MDN_VERSION="${PROJECT_VERSION}" MDN_ASSERTS=$<BOOL:${MIDDEN_ASSERTS}>
    $<$<BOOL:${MIDDEN_PLUGIN}>:MIDDEN_PLUGIN>)
  # -fexceptions: new-handlers and out-of-memory hooks throw through our frames.
  # -fno-strict-aliasing: a memory manager reads its users' bytes as words.
  target_compile_options(${target} PRIVATE
    -fexceptions -fno-strict-aliasing -fno-semantic-interposition
    -ffunction-sections -fdata-sections
    -Wall -Wextra -Wshadow -Wconversion -Wstrict-prototypes -Wmissing-prototypes -Wundef -Wvla
    -Wformat=2 $<$<BOOL:${MIDDEN_STRICT}>:-Werror>)
  # Link-time optimisation does not see the symbols that assembly defines, takes our malloc and
  # memcpy for libc's, and would inline across the frames at which stacks are cut.
  target_compile_options(${target} PRIVATE -fno-lto)
  # On a 64-bit system these only rename libc's functions, and we define some under both names.
  midden_undefine(${target} _FILE_OFFSET_BITS _TIME_BITS)
  # A collector reads the red zones between its users' variables, so an enclosing build's
  # -fsanitize=address must not reach it.
  if(NOT MIDDEN_SANITIZE)
    target_compile_options(${target} PRIVATE -fno-sanitize=address)
  endif()
endfunction()

# midden_layer(NAME SOURCES...): the objects of one layer, as the target mdn_NAME.
function(midden_layer name)
  add_library(mdn_${name} OBJECT ${ARGN})
  midden_source_flags(mdn_${name})
endfunction()

# midden_shared_library(TARGET EXPORTS map... [LAYERS name...] [SOURCES file...] [PRIVATE])
# Only what the version scripts name is exported. PRIVATE libraries go to lib/midden/.
function(midden_shared_library target)
  cmake_parse_arguments(PARSE_ARGV 1 arg "PRIVATE" "" "EXPORTS;LAYERS;SOURCES")
  # Each stands in front of the calls by which a program confines itself.
  list(APPEND arg_LAYERS guest)
  list(TRANSFORM arg_LAYERS REPLACE "(.+)" "$<TARGET_OBJECTS:mdn_\\1>")
  add_library(${target} SHARED ${arg_SOURCES} ${arg_LAYERS})
  midden_source_flags(${target})
  # nodelete: thread destructors and signal handlers must outlive a dlclose.
  # now: lazy binding would enter the dynamic loader while other threads are stopped in it.
  target_link_options(${target} PRIVATE "LINKER:-z,nodelete,-z,now,-z,relro,--gc-sections")
  target_link_libraries(${target} PRIVATE -pthread)
  foreach(map IN LISTS arg_EXPORTS)
    get_filename_component(map "${map}" ABSOLUTE)
    target_link_options(${target} PRIVATE "LINKER:--version-script=${map}")
    set_property(TARGET ${target} APPEND PROPERTY LINK_DEPENDS "${map}")
  endforeach()
  if(arg_PRIVATE)
    set_target_properties(${target} PROPERTIES
      LIBRARY_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/lib/midden")
    set_property(GLOBAL APPEND PROPERTY MIDDEN_PRIVATE_LIBRARIES ${target})
  else()
    set_target_properties(${target} PROPERTIES SOVERSION 1)
  endif()
endfunction()

# Gives a library malloc, operator new and their kin, over a backend: see src/malloc/backend.h.
# Its midden_heap_* are lists of that backend's blocks, unless NATIVE_HEAPS follows.
function(midden_malloc_surface target backend_header)
  set(heaps listed_heaps.c)
  if(ARGN STREQUAL NATIVE_HEAPS)
    set(heaps native_heaps.c)
    target_compile_definitions(${target} PRIVATE MDN_NATIVE_HEAPS)
  endif()
  target_sources(${target} PRIVATE
    "${PROJECT_SOURCE_DIR}/src/malloc/libc.c" "${PROJECT_SOURCE_DIR}/src/malloc/new.c"
    "${PROJECT_SOURCE_DIR}/src/malloc/heap_forms.c" "${PROJECT_SOURCE_DIR}/src/malloc/${heaps}"
    "${PROJECT_SOURCE_DIR}/src/malloc/popen.c"
    "${PROJECT_SOURCE_DIR}/src/malloc/tuning.c" $<TARGET_OBJECTS:mdn_guest_pages>
    $<TARGET_OBJECTS:mdn_crossing>)
  target_compile_definitions(${target} PRIVATE MDN_BACKEND="${backend_header}")
  # Or the compiler may turn the body of calloc into a call to calloc.
  target_compile_options(${target} PRIVATE
    -fno-builtin-malloc -fno-builtin-calloc -fno-builtin-realloc -fno-builtin-free)
  target_link_libraries(${target} PRIVATE ${CMAKE_DL_LIBS})
endfunction()

# midden_stand_by(TARGET [LAYER...]): lets `midden snapshot` ask a library that has no profiler at
# work (src/profile/inquiry.h). The layers are those of world, hidden_roots and os_debugging that it
# lacks.
function(midden_stand_by target)
  if(MIDDEN_LIBC STREQUAL glibc)
    foreach(layer ${ARGN} stack unloading profiler standby)
      target_sources(${target} PRIVATE $<TARGET_OBJECTS:mdn_${layer}>)
    endforeach()
  endif()
endfunction()

# What src/tool defines, for midden_stand_in_exports.
set(MIDDEN_TOOL_EXPORTS __libc_start_main _exit _Exit sigaction signal __sysv_signal)

# midden_malloc_exports(NAME...): writes exports.map in the current build folder, for a library that
# stops threads, and answers for malloc and for these names. They all go into one script, since
# unversioned names can have only one. Those in the list MIDDEN_UNEXPORTED are left out.
function(midden_malloc_exports)
  set(malloc_map "${PROJECT_SOURCE_DIR}/src/malloc/exports.map")
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${malloc_map}")
  file(READ "${malloc_map}" exports)
  set(names "exec*" fexecve sigaltstack ${ARGN})
  string(REPLACE "global:" "global:\n    ${names};" exports "${exports}")
  foreach(name IN LISTS MIDDEN_UNEXPORTED)
    string(REGEX REPLACE "([ ;])${name};" "\\1" exports "${exports}")
  endforeach()
  file(CONFIGURE OUTPUT exports.map CONTENT "${exports}" @ONLY)
endfunction()

# The same, for a preloaded library that answers for libmidden too.
function(midden_stand_in_exports)
  midden_malloc_exports("midden_*" ${ARGN})
endfunction()
