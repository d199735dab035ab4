# midden_embed(SYMBOL FILE...): gives the command `extern const char SYMBOL[]`, the text of the
# files, one after another.
include_guard()

function(midden_embed symbol)
  set(inclusions "")
  set(paths "")
  foreach(file IN LISTS ARGN)
    get_filename_component(path "${file}" ABSOLUTE)
    list(APPEND paths "${path}")
    string(APPEND inclusions "        \".incbin \\\"${path}\\\"\\n.byte 10\\n\"\n")
  endforeach()
  set(source "${CMAKE_CURRENT_BINARY_DIR}/${symbol}.c")
  file(CONFIGURE OUTPUT "${source}" @ONLY CONTENT [[
__asm__(".pushsection .rodata\n.globl @symbol@\n@symbol@:\n"
@inclusions@        ".byte 0\n.popsection");
]])
  target_sources(mdn_cli PRIVATE "${source}")
  set_source_files_properties("${source}" TARGET_DIRECTORY mdn_cli
    PROPERTIES OBJECT_DEPENDS "${paths}")
endfunction()
