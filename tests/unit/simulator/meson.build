subdir('memory')

foreach name : ['card', 'reader']
  test(
    'simulator-' + name,
    executable('test-' + name, 'test-@0@.c'.format(name), dependencies: [cmocka, slotsim_models_dep]),
    env: {'G_SLICE': 'always-malloc'},
  )
endforeach
