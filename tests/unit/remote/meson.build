foreach name : ['conformance', 'directory', 'inputs', 'sealed']
  unit_tests += {'remote_' + name: files('test_' + name + '.c', 'file_system.c', 'fixture.c')}
endforeach

# tests/s3 runs this, and test_remote_conformance.
executable('driver', 'driver.c', dependencies: core, build_by_default: false)
