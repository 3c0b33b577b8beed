daemon_sources += files(
  'attachment.c',
  'job.c',
  'transaction.c',
)
