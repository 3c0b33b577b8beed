shared_library(
  'ctapi-slotd',
  'bcs.c',
  'ctapi.c',
  'terminal.c',
  dependencies: [libslotd, dependency('threads')],
  gnu_symbol_visibility: 'hidden',
  soversion: '1',
  install: true,
  install_dir: private_libdir,
  install_rpath: '$ORIGIN/..',
)

install_headers('slotd-ctapi.h')
