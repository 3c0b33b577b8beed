daemon_sources += files(
  'config.c',
  'file.c',
  'keys.c',
)
