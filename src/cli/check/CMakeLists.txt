midden_subcommand(check
  SOURCES check.c describe.c findings.c frames.c listings.c matching.c print.c server.c suppressions.c
  LIBRARIES jansson -pthread)
