foreach name : ['apdu', 'atr', 'hex', 'hex-file', 'script', 'tlv', 'usb']
  test(
    'slotctl-' + name,
    executable('test-' + name, 'test-@0@.c'.format(name), dependencies: [cmocka, slotctl_parsers]),
  )
endforeach

test(
  'libslotd-peer',
  executable('test-peer', 'test-peer.c', dependencies: [cmocka, libslotd, wire]),
)

test(
  'slotctl-selftest-traffic',
  executable(
    'test-selftest-traffic',
    'test-selftest-traffic.c',
    '../../../client/cli/selftest/traffic.c',
    dependencies: [cmocka, slotctl_parsers],
  ),
)
