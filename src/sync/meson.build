subdir('remote')
sync_sources = remote_sources
