cmocka = declare_dependency(dependencies: dependency('cmocka'), include_directories: '.')

subdir('proto')
subdir('daemon')
subdir('client')
if get_option('simulator')
  subdir('simulator')
endif
