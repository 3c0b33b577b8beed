# Linked ahead of the daemon's library, these keep its loop.c and usb/ out of the program.
box_sources = ['box.c', 'fake-ccid.c', 'fake-loop.c', 'fake-usb.c']
box = declare_dependency(
  link_whole: static_library('box', box_sources, dependencies: daemon_core),
  dependencies: daemon_core,
)

fuzz_targets = {
  'acr30u': box,
  'atr': [daemon_core, slotctl_parsers],
  'ccid': box,
  'config': daemon_core,
  'pcscd': pcscd_decoder,
  'requests': box,
  'script': slotctl_parsers,
  't1': daemon_core,
  'tlv': slotctl_parsers,
}

if get_option('fuzz')
  fuzz_engine = declare_dependency(link_args: '-fsanitize=fuzzer')
else
  fuzz_engine = declare_dependency(link_whole: static_library('replay', 'replay.c'))
endif

foreach name, dependencies : fuzz_targets
  target = executable('fuzz-' + name, 'fuzz-@0@.c'.format(name),
                      dependencies: [dependencies, fuzz_engine])
  if not get_option('fuzz')
    test('fuzz-' + name, target, args: meson.current_source_dir() / 'seeds' / name)
  endif
endforeach
