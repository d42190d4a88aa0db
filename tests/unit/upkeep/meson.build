foreach name : ['ages', 'policy']
  unit_tests += {'upkeep_' + name: files('test_' + name + '.c')}
endforeach
