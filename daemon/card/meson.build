subdir('memory')

# slotctl judges an ATR by the same rules as the daemon.
emv_rules = declare_dependency(sources: files('emv.c'), include_directories: '.')

daemon_sources += memory_sources + files(
  'apdu.c',
  'atr.c',
  'batch.c',
  'card.c',
  'emv.c',
  'exchange.c',
  'negotiation.c',
  'parameters.c',
  'pin-entry.c',
  'pin-structure.c',
  'power.c',
  'rate.c',
  't0.c',
  't1-block.c',
  't1.c',
  'whole-apdu.c',
)
