base_sources = files(
  'bytes.c',
  'clock.c',
  'error.c',
  'io.c',
  'json.c',
  'map.c',
  'text.c',
  'worker.c',
)
