subdir('lib')
subdir('cli')
subdir('examples')

if get_option('dropins')
  subdir('pcsc')
  subdir('ctapi')
endif
