upkeep_sources = files()
