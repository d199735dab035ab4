/* A text file as UTF-8 with newlines, however it was saved: plain, gzip or xz; in UTF-8 or UTF-16;
   with any line ending. Bytes of other code pages pass as they are. Memory use does not depend on
   the file. Errors exit, naming it. */
#ifndef MDN_CLI_FORMATS_TEXT_FILE_H
#define MDN_CLI_FORMATS_TEXT_FILE_H

#include <stdbool.h>
#include <stddef.h>

#define MDN_BYTE_ORDER_MARK "\xef\xbb\xbf"

struct mdn_text_file;

/* Reads the descriptor, or if that is -1 the path. */
struct mdn_text_file *mdn_text_file_open(const char *path, int descriptor, int failure_status);
void mdn_text_file_close(struct mdn_text_file *file);

/* All of a file, from malloc. `sort`, such as "a file of options", is for a message. */
char *mdn_text_file_read(const char *path, size_t most_bytes, const char *sort, int failure_status);

/* The next byte, or EOF. */
int mdn_text_file_next(struct mdn_text_file *file);

/* Moves past these bytes, if they come next. It misses several that straddle two chunks of the
 * file. */
bool mdn_text_file_skip(struct mdn_text_file *file, const char *bytes);

#endif
