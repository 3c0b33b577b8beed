slotctl_selftest_sources = files(
  'card.c',
  'commands.c',
  'guide.c',
  'inferences.c',
  'reader.c',
  'report.c',
  'selftest.c',
  'steps.c',
  'symptom.c',
  'traffic.c',
  'watch.c',
)
