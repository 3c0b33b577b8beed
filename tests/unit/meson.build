cmocka = dependency('cmocka')

subdir('daemon')
subdir('client')
if get_option('simulator')
  subdir('simulator')
endif
