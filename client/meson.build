subdir('lib')
subdir('cli')
subdir('examples')

if get_option('dropins') or get_option('bridge')
  subdir('pcsc/core')
endif
if get_option('dropins')
  subdir('pcsc')
  subdir('ctapi')
endif
if get_option('bridge')
  subdir('pcscd')
endif

# For the fuzz target, which is built without the rest.
pcscd_decoder = declare_dependency(
  sources: files('pcscd/message.c'),
  include_directories: ['pcsc', 'pcscd'],
)
