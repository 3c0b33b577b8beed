if get_option('simulator')
  subdir('simulator')
endif

if get_option('tests')
  subdir('unit')
  subdir('fuzz')
  if get_option('simulator')
    subdir('integration')
    if get_option('dropins')
      subdir('bench')
    endif
  endif
endif
