/* Which processes are checked. The command decides, as each program starts. */
#ifndef MDN_CHECK_LINEAGE_H
#define MDN_CHECK_LINEAGE_H

/* From the constructor. Does not return if the command wants this program left alone. */
void mdn_lineage_start(char **arguments, char **environment);

#endif
