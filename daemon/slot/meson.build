daemon_sources += files(
  'history.c',
  'presence.c',
  'slot.c',
  'slots.c',
  'statistics.c',
)
