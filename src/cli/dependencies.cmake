# Sets missing_packages to the Debian names of the libraries that the command needs and lacks.
# `midden run` needs none of them, so it is built even then.
include(CheckSymbolExists)

set(missing_packages "")
function(need_library library header function package)
  set(CMAKE_REQUIRED_LIBRARIES ${library})
  set(CMAKE_REQUIRED_QUIET ON)
  check_symbol_exists(${function} ${header} MIDDEN_HAS_${library})
  if(NOT MIDDEN_HAS_${library})
    # So that the next run of CMake looks again.
    unset(MIDDEN_HAS_${library} CACHE)
    set(missing_packages "${missing_packages} ${package}" PARENT_SCOPE)
  endif()
endfunction()

need_library(dw elfutils/libdw.h dwarf_begin libdw-dev)
need_library(elf libelf.h elf_begin libelf-dev)
need_library(jansson jansson.h json_object libjansson-dev)
need_library(lzma lzma.h lzma_code liblzma-dev)
need_library(z zlib.h deflate zlib1g-dev)

# libiberty demangles Rust as well as C++. Without it the command borrows the C++ runtime's.
function(use_demangler source)
  set(CMAKE_REQUIRED_LIBRARIES iberty)
  set(CMAKE_REQUIRED_QUIET ON)
  foreach(header libiberty/demangle.h demangle.h)
    check_symbol_exists(rust_demangle_callback ${header} MIDDEN_HAS_iberty)
    if(MIDDEN_HAS_iberty)
      set_source_files_properties(${source} PROPERTIES
        COMPILE_DEFINITIONS MDN_DEMANGLE_HEADER="${header}")
      target_link_libraries(mdn_cli PUBLIC iberty)
    endif()
    unset(MIDDEN_HAS_iberty CACHE)
  endforeach()
endfunction()

if(missing_packages AND MIDDEN_TESTS)
  message(FATAL_ERROR "The command's tests need these Debian packages:${missing_packages}. "
    "Install them, or set MIDDEN_COMMAND=OFF.")
elseif(missing_packages)
  # Said at the end of the build, where it is seen.
  add_custom_target(midden-missing-packages ALL VERBATIM
    COMMAND "${CMAKE_COMMAND}" -E echo
      "Midden's libraries and 'midden run' are built. The other subcommands need more libraries."
    COMMAND "${CMAKE_COMMAND}" -E echo
      "On Debian, build again after: apt-get install${missing_packages}")
  add_dependencies(midden-missing-packages midden-command)
endif()
