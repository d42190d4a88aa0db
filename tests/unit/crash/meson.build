rig_sources = files(
  'digest.c', 'disk.c', 'disk_file.c', 'file_steps.c', 'rig.c', 'steps.c', 'story.c', 'survival.c',
)
rig_library = static_library('rig', rig_sources, dependencies: unit, build_by_default: false)
rig = declare_dependency(
  link_whole: rig_library,
  link_args: '-Wl,--wrap=caller_self,--wrap=clock_wall,--wrap=getrandom',
  dependencies: unit,
)

test(
  'cuts',
  executable('test_cuts', 'test_cuts.c', dependencies: rig, build_by_default: false),
  suite: 'once',
  timeout: 300,
)

# Linked statically, the calls that LMDB and zstd make can fail too.
failing_calls = [
  'calloc', 'free', 'malloc', 'realloc', 'reallocarray', 'strdup', 'strndup', 'vasprintf',
  'fdatasync', 'fsync', 'mkdir', 'pwrite', 'pwrite64', 'renameat', 'writev',
]
test(
  'failing',
  executable(
    'test_failing',
    files('faults.c', 'test_failing.c'),
    link_args: '-Wl,--wrap=' + ',--wrap='.join(failing_calls),
    dependencies: [dependency('lmdb', static: true), dependency('libzstd', static: true), rig],
    build_by_default: false,
  ),
  suite: 'once',
  timeout: 300,
)
