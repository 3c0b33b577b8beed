pcsc_objects = static_library(
  'pcsc',
  'acr30.c',
  'card-type.c',
  'card.c',
  'connect.c',
  'context.c',
  'control.c',
  'output.c',
  'readers.c',
  'registry.c',
  'result.c',
  'status.c',
  'transaction.c',
  'transmit.c',
  'watch.c',
  dependencies: libslotd.partial_dependency(includes: true),
  # So that a cancelled thread runs its cleanup attributes, and leaves no lock or waiter behind.
  c_args: '-fexceptions',
  gnu_symbol_visibility: 'hidden',
  pic: true,
)

# The second is for LIBPCSCLITE_DELEGATE, which cannot load a library of its own name.
pcsc_libraries = []
foreach name : ['pcsclite', 'pcsclite-slotd']
  pcsc_libraries += shared_library(
    name,
    link_whole: pcsc_objects,
    dependencies: [libslotd, dependency('threads')],
    soversion: '1',
    install: true,
    install_dir: private_libdir,
    install_rpath: '$ORIGIN/..',
  )
endforeach

libpcsclite = declare_dependency(link_with: pcsc_libraries[0], include_directories: '.')

install_headers('slotd-acr30.h')
