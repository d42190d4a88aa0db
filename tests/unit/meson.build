support = static_library('support', files('support/random.c'), dependencies: [core, cmocka])

# Each name is a program, test_NAME.c.
unit_tests = [
  'bytes',
  'json',
  'map',
  'moment',
  'text',
]

foreach name : unit_tests
  program = executable(
    'test_' + name,
    'test_' + name + '.c',
    link_with: support,
    dependencies: [core, cmocka],
    build_by_default: false,
  )
  test(name, program, timeout: 300)
endforeach
