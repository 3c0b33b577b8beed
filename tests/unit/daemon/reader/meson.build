foreach name : ['acr30u-frame', 'ccid-descriptor', 'ccid-message']
  test(
    'reader-' + name,
    executable('test-' + name, 'test-@0@.c'.format(name), dependencies: [cmocka, daemon_core]),
  )
endforeach
