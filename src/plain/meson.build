plain_sources = files()
