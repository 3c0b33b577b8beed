subdir('card')
subdir('reader')
subdir('turn')
if get_option('simulator')
  subdir('memory')
endif

test('config', executable('test-config', 'test-config.c', dependencies: [cmocka, daemon_core]))
