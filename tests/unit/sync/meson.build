foreach name : ['entry', 'ledger']
  unit_tests += {'sync_' + name: files('test_' + name + '.c')}
endforeach
