project(
  'yore',
  'c',
  version: '0.1.0',
  meson_version: '>= 1.0',
  default_options: [
    'c_std=gnu17',
    'buildtype=debugoptimized',
    'b_ndebug=false',
    'warning_level=2',
    'werror=true',
  ],
)

add_project_arguments(
  '-D_GNU_SOURCE',
  '-DFUSE_USE_VERSION=312',
  '-DYORE_VERSION="@0@"'.format(meson.project_version()),
  '-Wconversion',
  '-Wno-unused-parameter', # callbacks have fixed signatures
  language: 'c',
)
if get_option('b_sanitize') != 'none'
  add_project_arguments('-fno-sanitize-recover=all', language: 'c')
endif

include_root = include_directories('src')
libraries = [
  dependency('expat'),
  dependency('fuse3', version: '>= 3.12', include_type: 'system'),
  dependency('jansson'),
  # Loaded on first use: its thirty libraries would triple the start-up of every command.
  dependency('libcurl').partial_dependency(compile_args: true, includes: true),
  dependency('libsodium'),
  dependency('libxxhash'),
  dependency('libzstd'),
  dependency('lmdb'),
  dependency('ncursesw'),
  dependency('threads'),
]

if meson.get_compiler('c').has_function('XXH3_64bits_dispatch', dependencies: dependency('libxxhash'))
  add_project_arguments('-DHAVE_XXH_DISPATCH', language: 'c')
endif

# Each src/FOLDER/meson.build defines FOLDER_sources.
core_sources = []
foreach folder : ['base', 'store', 'volume', 'history', 'upkeep', 'plain', 'sync', 'mount', 'client']
  subdir('src' / folder)
  core_sources += get_variable(folder + '_sources')
endforeach
subdir('src/cli')

core_library = static_library(
  'core',
  core_sources,
  include_directories: include_root,
  dependencies: libraries,
)
core = declare_dependency(
  link_with: core_library,
  include_directories: include_root,
  dependencies: libraries,
)

commands = declare_dependency(
  link_whole: static_library('commands', cli_sources, dependencies: core),
  dependencies: core,
)
# Linked whole, two functions of one name are an error rather than a surprise.
yore = executable('yore', 'src/cli/main.c', link_whole: core_library, dependencies: commands, install: true)

# The binary's other names: links to it, here and where it is installed.
command_names = ['wayback', 'vstat', 'vrevert', 'vextract', 'vrm']
helper_names = ['mount.yore', 'mount.wayback']
programs = [yore]
foreach name : command_names + helper_names
  programs += custom_target(output: name, command: ['ln', '-sf', 'yore', '@OUTPUT@'], depends: yore)
endforeach
alias_target('programs', programs)
subdir('packaging')

cmocka = dependency('cmocka', required: get_option('unit_tests'))
if cmocka.found()
  subdir('tests/unit')
endif
