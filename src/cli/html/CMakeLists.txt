include(embed.cmake)

set(MIDDEN_JAVASCRIPT /usr/share/javascript CACHE PATH "The folder that holds dygraphs/")

set(script "${MIDDEN_JAVASCRIPT}/dygraphs/dygraph.min.js")
set(style "${MIDDEN_JAVASCRIPT}/dygraphs/dygraph.css")
if(NOT EXISTS "${script}" OR NOT EXISTS "${style}")
  set(script "")
  set(style "")
endif()
midden_embed(mdn_html_dygraphs ${script})
midden_embed(mdn_html_dygraphs_style ${style})
midden_embed(mdn_html_style page.css)
midden_embed(mdn_html_script page.js)

target_sources(mdn_cli PRIVATE html.c)
