include(embed.cmake)

midden_embed(mdn_html_style page.css)
midden_embed(mdn_html_script page.js)

target_sources(mdn_cli PRIVATE html.c)
