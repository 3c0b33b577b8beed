memory_card_lib = static_library(
  'memory-card',
  'acr30-commands.c',
  'at88sc10x.c',
  'at88sc153.c',
  'at88sc1608.c',
  'bit-serial.c',
  'card-file.c',
  'cells.c',
  'i2c.c',
  'memory-card.c',
  'options.c',
  'protected-memory.c',
  'pseudo-apdu.c',
  'secure-cipher.c',
  'secure-memory.c',
  'sle4404.c',
  'sle4406.c',
  'sle4428.c',
  'sle4442.c',
  dependencies: dependency('jansson'),
)

memory_card_dep = declare_dependency(
  link_with: memory_card_lib,
  include_directories: include_directories('.'),
  dependencies: dependency('jansson'),
)
