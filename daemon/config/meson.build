daemon_sources += files(
  'accounts.c',
  'config.c',
  'file.c',
  'keys.c',
  'load.c',
  'names.c',
  'ports.c',
)
