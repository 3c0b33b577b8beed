daemon_sources += files(
  'buffer.c',
  'failure.c',
  'log.c',
  'loop.c',
)
