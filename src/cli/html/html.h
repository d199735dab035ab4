/* A report as one HTML file that works offline. All reports share this shell, page.css and the
   helpers in page.js. A report's own markup, style and script are files that the build
   embeds (embed.cmake); whatever came from a user travels as JSON, and so stays text. */
#ifndef MDN_CLI_HTML_H
#define MDN_CLI_HTML_H

#include <stdio.h>

struct mdn_html_page {
    const char *title;    /* text */
    const char *subtitle; /* text, or NULL */
    const char *body;     /* our own markup, which goes inside <main> */
    const char *style;    /* our own CSS, or NULL */
    const char *script;   /* our own script, which runs last */
    const char *json;     /* the script finds it, parsed, in `midden.data` */
};

/* The caller checks the stream for errors. */
void mdn_html_write(FILE *stream, const struct mdn_html_page *page);

#endif
