#include "cli/html/html.h"

#include <strings.h>

extern const char mdn_html_style[], mdn_html_script[];

static void write_text(FILE *stream, const char *text)
{
    for (; *text; text++) {
        if (*text == '<' || *text == '>' || *text == '&')
            fprintf(stream, "&#%d;", *text);
        else
            fputc(*text, stream);
    }
}

/* Only "</script" and "<!--" mean anything to the HTML parser inside a script. Both can occur
   only in strings, patterns and comments, where JavaScript and JSON read the escape as '<'. */
static void write_script(FILE *stream, const char *attributes, const char *script)
{
    fprintf(stream, "<script%s>\n", attributes);
    for (; *script; script++) {
        if (*script == '<' &&
            (!strncasecmp(script, "</script", 8) || !strncasecmp(script, "<!--", 4)))
            fputs("\\u003c", stream);
        else
            fputc(*script, stream);
    }
    fputs("\n</script>\n", stream);
}

static void write_style(FILE *stream, const char *style)
{
    if (style)
        fprintf(stream, "<style>\n%s</style>\n", style);
}

static void write_head(FILE *stream, const struct mdn_html_page *page)
{
    fputs("<head>\n<meta charset=\"utf-8\">\n"
          "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
          "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; "
          "script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:\">\n"
          "<link rel=\"icon\" href=\"data:,\">\n<title>",
          stream);
    write_text(stream, page->title);
    fputs("</title>\n", stream);
    write_style(stream, mdn_html_style);
    write_style(stream, page->style);
    fputs("</head>\n", stream);
}

void mdn_html_write(FILE *stream, const struct mdn_html_page *page)
{
    fputs("<!DOCTYPE html>\n<html lang=\"en\">\n", stream);
    write_head(stream, page);

    fputs("<body>\n<header>\n<h1><span class=\"brand\">Midden</span> ", stream);
    write_text(stream, page->title);
    fputs("</h1>\n<p>", stream);
    write_text(stream, page->subtitle ? page->subtitle : "");
    fprintf(stream,
            "</p>\n</header>\n<noscript>This report needs JavaScript.</noscript>\n"
            "<main>\n%s</main>\n<footer>Made by Midden " MDN_VERSION "</footer>\n",
            page->body);

    write_script(stream, " type=\"application/json\" id=\"data\"", page->json);
    write_script(stream, "", mdn_html_script);
    write_script(stream, "", page->script);
    fputs("</body>\n</html>\n", stream);
}
