client_sources = files('client.c', 'locate.c')

# The public library has the client alone, so that a program does not load FUSE, LMDB or curl.
libyore = shared_library(
  'yore',
  'client.c',
  'locate.c',
  'yore.c',
  '../base/bytes.c',
  '../base/error.c',
  '../base/json.c',
  '../base/text.c',
  include_directories: include_root,
  dependencies: [dependency('jansson'), dependency('libsodium')],
  link_args: '-Wl,--version-script=' + meson.current_source_dir() / 'libyore.map',
  link_depends: 'libyore.map',
  version: '1.0.0',
  install: true,
)
alias_target('libyore', libyore)
install_headers('yore.h')
import('pkgconfig').generate(
  name: 'yore',
  description: 'Snapshots and versions of files in a yore mount',
  libraries: ['-L${libdir}', '-lyore'],
)
