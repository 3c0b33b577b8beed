pcsc_objects = static_library(
  'pcsc',
  'calls.c',
  'context.c',
  'family.c',
  'handle.c',
  'listing.c',
  'registry.c',
  'text.c',
  'watch.c',
  dependencies: pcsc_core.partial_dependency(includes: true),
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
    dependencies: pcsc_core,
    soversion: '1',
    install: true,
    install_dir: private_libdir,
    install_rpath: '$ORIGIN/..',
  )
endforeach

libpcsclite = declare_dependency(link_with: pcsc_libraries[0], include_directories: '.')

install_headers('slotd-acr30.h')
