scdoc = find_program('scdoc', native: true, required: get_option('man'))

needed = {'slotsim.1': get_option('simulator'), 'slotd-pcscd.8': get_option('bridge')}

if scdoc.found()
  foreach page : ['slotctl.1', 'slotsim.1', 'slotd.conf.5', 'slotd.8', 'slotd-pcscd.8']
    if needed.get(page, true)
      custom_target(
        page,
        input: page + '.scd',
        output: page,
        command: scdoc,
        feed: true,
        capture: true,
        install: true,
        install_dir: get_option('mandir') / 'man' + page.split('.')[-1],
      )
    endif
  endforeach
endif
