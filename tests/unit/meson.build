support = static_library(
  'support',
  files('support/random.c', 'support/scratch.c'),
  include_directories: include_directories('.'),
  dependencies: [core, cmocka],
)
unit = declare_dependency(
  link_with: support,
  include_directories: include_directories('.'),
  dependencies: [core, cmocka],
)

# Each entry names a program and gives its sources. A folder adds its own.
unit_tests = {}
foreach name : ['bytes', 'json', 'map', 'moment', 'text']
  unit_tests += {name: files('test_' + name + '.c')}
endforeach
foreach folder : ['store', 'pack', 'remote', 'upkeep', 'sync', 'crash']
  subdir(folder)
endforeach

foreach name, sources : unit_tests
  program = executable('test_' + name, sources, dependencies: unit, build_by_default: false)
  test(name, program, timeout: 300)
endforeach
