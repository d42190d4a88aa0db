# What is installed beside the binary and the library.

bindir = get_option('bindir')
sbindir = get_option('sbindir')
datadir = get_option('datadir')
mandir = get_option('mandir')
installed_yore = get_option('prefix') / bindir / 'yore'

foreach name : command_names
  install_symlink(name, pointing_to: 'yore', install_dir: bindir)
  install_symlink(name + '.1', pointing_to: 'yore.1', install_dir: mandir / 'man1')
endforeach
foreach name : helper_names
  install_symlink(name, pointing_to: installed_yore, install_dir: sbindir)
endforeach
install_symlink('mount.wayback.8', pointing_to: 'mount.yore.8', install_dir: mandir / 'man8')

foreach shell, path : {
  'bash': 'bash-completion/completions/yore',
  'zsh': get_option('zsh_completions') / '_yore',
  'fish': 'fish/vendor_completions.d/yore.fish',
}
  install_data('completion/yore.' + shell, rename: path, install_dir: datadir)
endforeach

install_data('systemd/yore@.service', install_dir: 'lib/systemd/user')

scdoc = find_program('scdoc')
with_commands = custom_target(
  input: 'man/yore.1.scd',
  output: 'yore.1.scd',
  command: [executable('commands', 'man/commands.c', dependencies: commands), '@INPUT@'],
  capture: true,
)
foreach page, source : {
  'yore.1': with_commands,
  'libyore.3': 'man/libyore.3.scd',
  'mount.yore.8': 'man/mount.yore.8.scd',
}
  custom_target(
    input: source,
    output: page,
    command: scdoc,
    feed: true,
    capture: true,
    install: true,
    install_dir: mandir / 'man' + page.split('.')[-1],
  )
endforeach
