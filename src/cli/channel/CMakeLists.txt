midden_command_part(SOURCES door.c inbox.c senders.c ../../os/door.c ../../os/mailbox.c ../../os/shared.c)
