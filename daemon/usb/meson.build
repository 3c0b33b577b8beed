daemon_sources += files(
  'bus.c',
  'device.c',
  'link.c',
  'pipe.c',
)
