subdir('card')
subdir('reader')
subdir('turn')
if get_option('simulator')
  subdir('memory')
endif

test('log-sink', executable('test-log-sink', 'test-log-sink.c', dependencies: [cmocka, daemon_core]))
test('config', executable('test-config', 'test-config.c', dependencies: [cmocka, daemon_core]))
