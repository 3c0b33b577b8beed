foreach name : ['apdu', 'atr', 'emv', 'pin-structure', 'rate', 't0', 't1', 't1-noise']
  test(
    'card-' + name,
    executable('test-' + name, 'test-@0@.c'.format(name), dependencies: [cmocka, daemon_core]),
  )
endforeach
