slotctl_memory_parsers = files(
  'hex-file.c',
  'hex-records.c',
  'hex-row.c',
  'hex-rows.c',
)

slotctl_memory_sources = files(
  'call.c',
  'code.c',
  'counter.c',
  'info.c',
  'input.c',
  'read.c',
  'record.c',
  'write.c',
)
