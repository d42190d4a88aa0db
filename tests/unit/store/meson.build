foreach name : ['background', 'index', 'content', 'timeline']
  unit_tests += {'store_' + name: files('test_' + name + '.c')}
endforeach
