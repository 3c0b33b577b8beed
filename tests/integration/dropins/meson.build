executable(
  'pcsc-threads',
  'pcsc-threads.c',
  dependencies: [libpcsclite, dependency('threads')],
)
