midden_subcommand(record SOURCES record.c spool.c transcribe.c)
