client_sources = files(
  'client.c',
  'locate.c',
  'yore.c',
)

