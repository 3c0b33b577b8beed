daemon_sources += files(
  'buffer.c',
  'failure.c',
  'log-sink.c',
  'log.c',
  'loop.c',
)
