subdir('lib')
subdir('examples')
