/* Overruns of collected blocks.

   Such a block has at least one spare byte after it in its cell, so that a pointer just past its
   end keeps it alive. The spare bytes are painted as a zone. That is checked when the block is
   freed or found dead, and at exit; and it is wiped if the program resizes the block or asks for
   its size, after which all of the cell is the program's. */
#ifndef MDN_CHECK_COLLECTED_H
#define MDN_CHECK_COLLECTED_H

void mdn_collected_start(void);

/* Under the world lock. */
void mdn_collected_check_all(void);

#endif
