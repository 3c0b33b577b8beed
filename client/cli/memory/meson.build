slotctl_memory_parsers = files('hex-file.c')

slotctl_memory_sources = files(
  'call.c',
  'code.c',
  'counter.c',
  'info.c',
  'read.c',
  'write.c',
)
