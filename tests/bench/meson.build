# It links to the drop-in only for the symbols; LD_LIBRARY_PATH decides which library it gets.
executable(
  'bench-client',
  'client-native.c',
  'client-pcsc.c',
  'client-relay.c',
  'client.c',
  link_args: '-Wl,--enable-new-dtags',
  dependencies: [libpcsclite, libslotd],
)

executable(
  'bench-relay',
  'relay.c',
  dependencies: [dependency('libevent_core'), dependency('libusb-1.0')],
)

# It is loaded into pcscd too, which has no sanitizer's runtime.
shared_module(
  'bench-counter',
  'counter.c',
  c_args: '-fno-sanitize=all',
  link_args: '-fno-sanitize=all',
  override_options: ['b_sanitize=none'],
  dependencies: libdl,
)
