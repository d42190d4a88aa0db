volume_sources = files('moment.c')
