subdir('memory')

daemon_sources += memory_sources + files(
  'apdu.c',
  'atr.c',
  'batch.c',
  'exchange.c',
  'negotiation.c',
  'parameters.c',
  'power.c',
  'rate.c',
  't0.c',
  't1.c',
  'whole-apdu.c',
)
