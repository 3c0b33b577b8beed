if get_option('simulator')
  subdir('memory')
endif
