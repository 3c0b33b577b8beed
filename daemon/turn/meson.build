daemon_sources += files(
  'attachment.c',
  'facts.c',
  'job.c',
  'policy.c',
  'queue.c',
  'session.c',
  'transaction.c',
  'turns.c',
)
