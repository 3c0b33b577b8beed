subdir('library')
if get_option('dropins')
  subdir('dropins')
endif

# Debian's modules belong to /usr/bin/python3, which need not be the first python3 on PATH.
python = find_program('/usr/bin/python3', 'python3')

# These tests run every program and install the whole project, but meson builds only what a test
# names. Building all of it needs no list that could go stale.
test(
  'integration',
  find_program('sh'),
  args: [
    '-c', 'meson compile -C "$SLOTD_BUILD" && exec "$@"', 'sh',
    python.full_path(), '-m', 'pytest', '-q', '-n', '5', '-p', 'no:cacheprovider',
    meson.current_source_dir(),
  ],
  env: {'SLOTD_BUILD': meson.project_build_root(), 'PYTHONDONTWRITEBYTECODE': '1'},
  suite: 'integration',
  is_parallel: false,
  timeout: 900,
)
