daemon_sources += files(
  'attachment.c',
  'check.c',
  'facts.c',
  'job.c',
  'policy.c',
  'queue.c',
  'session.c',
  'transaction.c',
  'turns.c',
)
