protobuf_c = dependency('libprotobuf-c')

proto_generated = custom_target(
  'slotd.pb-c',
  input: 'slotd.proto',
  output: ['slotd.pb-c.c', 'slotd.pb-c.h'],
  command: [
    find_program('protoc-c', native: true),
    '--proto_path=@CURRENT_SOURCE_DIR@',
    '--c_out=@OUTDIR@',
    '@INPUT@',
  ],
)

wire = declare_dependency(
  link_with: static_library(
    'wire',
    'frame.c',
    proto_generated,
    dependencies: protobuf_c,
    gnu_symbol_visibility: 'hidden',
    pic: true,
  ),
  sources: proto_generated[1],
  include_directories: '.',
  dependencies: protobuf_c,
)

text = declare_dependency(
  link_with: static_library('text', 'text.c', gnu_symbol_visibility: 'hidden', pic: true),
  include_directories: '.',
)

install_data('slotd.proto', install_dir: get_option('datadir') / 'slotd')
