memory_bench = static_library('memory-bench', 'bench.c', dependencies: [cmocka, memory_card_dep])

foreach name : ['bit-serial', 'card', 'counter', 'i2c', 'protected', 'secure']
  test(
    'simulated-memory-' + name,
    executable(
      'test-' + name,
      'test-' + name + '.c',
      link_with: memory_bench,
      dependencies: [cmocka, memory_card_dep],
    ),
    suite: 'unit',
  )
endforeach
