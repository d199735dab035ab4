midden_subcommand(profile SOURCES
  calibrate.c holders.c keeper.c profile.c reach.c requests.c root_names.c sites.c study.c)
