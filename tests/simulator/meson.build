subdir('memory')
subdir('reader')

slotsim_dependencies = [
  dependency('glib-2.0', version: '>= 2.68', include_type: 'system'),
  dependency('jansson'),
  dependency('libevent_core'),
  memory_card_dep,
]

# The readers and cards, apart from any transport.
slotsim_models = static_library(
  'slotsim-models',
  'base/bytes.c',
  'base/loop.c',
  'base/record.c',
  'base/spec.c',
  'base/text.c',
  'card/apdu.c',
  'card/applications/applet.c',
  'card/applications/bank-data.c',
  'card/applications/bank.c',
  'card/applications/desfire.c',
  'card/applications/replay.c',
  'card/applications/tlv.c',
  'card/applications/transcript-file.c',
  'card/applications/vpcd.c',
  'card/atr.c',
  'card/card.c',
  'card/execution.c',
  'card/t0.c',
  'card/t1.c',
  'card/wallet.c',
  slotsim_reader_sources,
  'usb/device.c',
  'usb/requests.c',
  dependencies: slotsim_dependencies,
)

slotsim_models_dep = declare_dependency(
  link_with: slotsim_models,
  include_directories: include_directories('.'),
  dependencies: slotsim_dependencies,
)

libdl = cc.find_library('dl', required: false)

slotsim = executable(
  'slotsim',
  'control/client.c',
  'control/request.c',
  'control/rig.c',
  'control/seats.c',
  'control/server.c',
  'control/verb-memory.c',
  'control/verb-wait.c',
  'control/verbs.c',
  'help.c',
  'launch.c',
  'main.c',
  'simulation.c',
  'usb/bus.c',
  'usb/testbed.c',
  'usb/usbfs.c',
  'usb/usbip.c',
  c_args: [
    '-DPRIVATE_LIBDIR="@0@"'.format(private_libdir),
    '-DRELATIVE_LIBDIR="@0@"'.format(get_option('libdir') / 'slotd'),
  ],
  dependencies: [slotsim_models_dep, libdl],
  install: true,
)

# It is loaded into programs that have no sanitizer's runtime, such as the shell.
shared_module(
  'slotsim-preload',
  'usb/preload-node.c',
  'usb/preload.c',
  c_args: '-fno-sanitize=all',
  link_args: '-fno-sanitize=all',
  override_options: ['b_sanitize=none'],
  gnu_symbol_visibility: 'hidden',
  dependencies: [dependency('threads'), libdl],
  install: true,
  install_dir: private_libdir,
)
