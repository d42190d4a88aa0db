history_sources = files()
