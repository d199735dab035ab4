/* The few options that programs and their test scripts give to the sanitizers, and we honour. */
#ifndef MDN_CHECK_SANITIZER_OPTIONS_H
#define MDN_CHECK_SANITIZER_OPTIONS_H

enum mdn_choice { MDN_CHOICE_UNSAID, MDN_CHOICE_OFF, MDN_CHOICE_ON };

/* The last word on a switch in a list such as "a=1:b=false", or else `former`. */
enum mdn_choice mdn_choice_in(const char *list, const char *name, enum mdn_choice former);

/* The same, in ASAN_OPTIONS and then LSAN_OPTIONS. */
enum mdn_choice mdn_choice_in_environment(char **environment, const char *name,
                                          enum mdn_choice former);

#endif
