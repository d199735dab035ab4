/* For an mm.c that comes without its course's header. */
#ifndef CONFIG_H
#define CONFIG_H

#ifndef ALIGNMENT
#define ALIGNMENT 8
#endif

#endif
