foreach name : ['acr30u-frame', 'ccid-descriptor', 'ccid-message']
  test(
    'reader-' + name,
    executable('test-' + name, 'test-@0@.c'.format(name), dependencies: [cmocka, daemon_core]),
  )
endforeach

# These two stand in for the loop and for usb/, so that minutes pass in no time.
fakes = files('../../../fuzz/fake-loop.c', '../../../fuzz/fake-usb.c')
test(
  'reader-patience',
  executable('test-patience', 'test-patience.c', fakes,
             include_directories: include_directories('../../../fuzz'),
             dependencies: [cmocka, daemon_core]),
)
