daemon_sources = files('notify.c')

subdir('base')
subdir('config')
subdir('usb')
subdir('reader')
subdir('card')
subdir('slot')
subdir('turn')
subdir('server')

daemon_dependencies = [
  dependency('inih'),
  dependency('libevent_core'),
  libsystemd,
  dependency('libusb-1.0'),
  dependency('threads'),
  text,
  wire,
]

# All but main(), for the unit tests and the fuzzers too.
daemon_core = declare_dependency(
  link_with: static_library('daemon', daemon_sources, dependencies: daemon_dependencies),
  include_directories: '.',
  dependencies: daemon_dependencies,
)

slotd = executable(
  'slotd',
  'main.c',
  dependencies: daemon_core,
  install: true,
  install_dir: get_option('sbindir'),
)
