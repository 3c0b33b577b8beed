daemon_sources += files(
  'history.c',
  'slot.c',
  'slots.c',
  'state.c',
  'statistics.c',
)
