include(embed.cmake)

set(MIDDEN_JAVASCRIPT /usr/share/javascript CACHE PATH "Where the chart libraries are installed")

# Embeds the files, named from MIDDEN_JAVASCRIPT, or nothing if one is missing.
function(embed_library symbol)
  list(TRANSFORM ARGN PREPEND "${MIDDEN_JAVASCRIPT}/" OUTPUT_VARIABLE files)
  foreach(file IN LISTS files)
    if(NOT EXISTS "${file}")
      set(files "")
    endif()
  endforeach()
  midden_embed(${symbol} ${files})
endfunction()

embed_library(mdn_html_d3 d3/d3.min.js)
embed_library(mdn_html_dygraphs dygraphs/dygraph.min.js)
embed_library(mdn_html_dygraphs_style dygraphs/dygraph.css)
embed_library(mdn_html_tablesorter
  jquery/jquery.min.js jquery-tablesorter/jquery.tablesorter.min.js)
midden_embed(mdn_html_style page.css)
midden_embed(mdn_html_script page.js)

target_sources(mdn_cli PRIVATE html.c)
