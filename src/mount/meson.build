mount_sources = files()
