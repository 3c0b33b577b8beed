daemon_sources += files(
  'attachment.c',
  'job.c',
  'policy.c',
  'transaction.c',
  'turns.c',
)
