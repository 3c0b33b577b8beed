memory_rig = static_library(
  'memory-rig',
  'rig.c',
  dependencies: [cmocka, daemon_core, memory_card_dep],
)

foreach name : ['guards', 'manuals', 'properties', 'records', 'successes']
  test(
    'memory-' + name,
    executable(
      'test-' + name,
      'test-' + name + '.c',
      link_with: memory_rig,
      dependencies: [cmocka, daemon_core, memory_card_dep],
    ),
    suite: 'unit',
  )
endforeach
