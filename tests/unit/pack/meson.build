foreach name : ['coding', 'packing', 'rewriting', 'failures', 'packer']
  unit_tests += {'pack_' + name: files('test_' + name + '.c', 'fixture.c', 'memory_disk.c')}
endforeach
