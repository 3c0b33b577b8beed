libslotd_symbols = meson.current_source_dir() / 'libslotd.sym'
libslotd_header = files('slotd.h')

# Built apart, so that fuzzers can link the objects.
libslotd_static = static_library(
  'slotd-client',
  'attachment.c',
  'card.c',
  'chips.c',
  'core/client.c',
  'core/connection.c',
  'core/dispatch.c',
  'core/error.c',
  'core/request.c',
  'core/result.c',
  'core/stream.c',
  'lifetime.c',
  'listing.c',
  'memory.c',
  'pin-pad.c',
  'reader.c',
  'slot.c',
  'status.c',
  'transaction.c',
  'transmit.c',
  'watch/events.c',
  'watch/trace.c',
  'watch/wait.c',
  dependencies: [wire, text],
  pic: true,
)

libslotd_shared = shared_library(
  'slotd',
  link_whole: libslotd_static,
  dependencies: [wire, text],
  link_args: '-Wl,--version-script=' + libslotd_symbols,
  link_depends: libslotd_symbols,
  version: '1.0.0',
  install: true,
)

libslotd = declare_dependency(link_with: libslotd_shared, include_directories: '.')

install_headers(libslotd_header)

import('pkgconfig').generate(
  name: 'libslotd',
  description: 'Client library of slotd, the smart-card daemon',
  libraries: ['-L${libdir}', '-lslotd'],
)
