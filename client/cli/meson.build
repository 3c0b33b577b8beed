subdir('memory')
subdir('selftest')

# The parsers, which the unit tests and fuzzers link too.
slotctl_parsers = declare_dependency(
  link_with: static_library(
    'slotctl-parsers',
    'parse/apdu.c',
    'parse/atr.c',
    'parse/decode.c',
    'parse/emv-tags.c',
    'parse/hex.c',
    'parse/script.c',
    'parse/status-word.c',
    'parse/tlv.c',
    'parse/usb-scan.c',
    'util.c',
    slotctl_memory_parsers,
    dependencies: [libslotd.partial_dependency(includes: true), text],
  ),
  include_directories: ['.', '../lib'],
  dependencies: text,
)

libedit = dependency('libedit', required: get_option('line-editing'))

slotctl = executable(
  'slotctl',
  'commands.c',
  'commands/atr.c',
  'commands/card.c',
  'commands/doctor.c',
  'commands/evict.c',
  'commands/exec.c',
  'commands/list.c',
  'commands/monitor.c',
  'commands/pin.c',
  'commands/reader.c',
  'commands/status.c',
  'commands/trace.c',
  'commands/transmit.c',
  'host.c',
  'main.c',
  'options.c',
  'output.c',
  'print/describe.c',
  'print/exchange.c',
  'print/pcap.c',
  'print/recording.c',
  'print/tally.c',
  'replace.c',
  'report.c',
  'secret.c',
  'session.c',
  'shell/input.c',
  'shell/shell.c',
  'table.c',
  libedit.found() ? 'shell/editor.c' : 'shell/no-editor.c',
  slotctl_memory_sources,
  slotctl_selftest_sources,
  c_args: '-DSBINDIR="@0@"'.format(get_option('prefix') / get_option('sbindir')),
  dependencies: [
    cc.find_library('dl', required: false),
    dependency('jansson', version: '>= 2.13'),
    emv_rules,
    libedit,
    libslotd,
    slotctl_parsers,
  ],
  install: true,
  # Only under /usr is the loader sure to find libslotd.
  install_rpath: get_option('prefix') == '/usr' ? '' : '$ORIGIN/..' / get_option('libdir'),
)

install_data(
  'completion.bash',
  rename: 'slotctl',
  install_dir: get_option('datadir') / 'bash-completion/completions',
)
