project(
  'slotd',
  'c',
  version: '0.2.0',
  license: 'MIT',
  meson_version: '>= 0.61',
  default_options: ['c_std=gnu11', 'warning_level=2', 'buildtype=debugoptimized'],
)

cc = meson.get_compiler('c')

add_project_arguments(
  '-D_GNU_SOURCE',
  '-DSLOTD_VERSION="@0@"'.format(meson.project_version()),
  cc.get_supported_arguments(
    '-Wformat=2',
    '-Wimplicit-fallthrough',
    '-Wmissing-declarations',
    '-Wmissing-prototypes',
    '-Wpointer-arith',
    '-Wshadow',
    '-Wstrict-prototypes',
    '-Wundef',
    '-Wvla',
    '-Wwrite-strings',
    # Callbacks share a signature, and designated initializers leave the rest zero.
    '-Wno-missing-field-initializers',
    '-Wno-unused-parameter',
  ),
  language: 'c',
)

private_libdir = get_option('prefix') / get_option('libdir') / 'slotd'

# Systems with musl have no libsystemd, and get headers that say that systemd is not running.
libsystemd = dependency('libsystemd', required: get_option('systemd'))
if not libsystemd.found()
  libsystemd = declare_dependency(include_directories: 'systemd/absent')
endif

subdir('proto')
subdir('daemon')
subdir('client')
subdir('systemd')
subdir('docs/man')
subdir('tests')
