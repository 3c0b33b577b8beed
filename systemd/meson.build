# systemd and udev search both /usr/lib and /usr/local/lib.
unit_dir = get_option('systemdsystemunitdir')
udev_rules_dir = get_option('udevrulesdir')

paths = {'sbindir': get_option('prefix') / get_option('sbindir')}

configure_file(
  input: 'slotd.service.in',
  output: '@BASENAME@',
  configuration: paths,
  install_dir: unit_dir,
)
install_data('slotd.socket', install_dir: unit_dir)
install_data(
  'pcscd-beside-slotd.conf',
  rename: 'slotd.conf',
  install_dir: unit_dir / 'pcscd.service.d',
)
install_data('slotd.sysusers', rename: 'slotd.conf', install_dir: 'lib/sysusers.d')
install_data('72-slotd.rules', '93-slotd.rules', install_dir: udev_rules_dir)

if get_option('bridge')
  configure_file(
    input: 'slotd-pcscd.service.in',
    output: '@BASENAME@',
    configuration: paths,
    install_dir: unit_dir,
  )
  install_data('slotd-pcscd.socket', install_dir: unit_dir)
  foreach unit : ['pcscd.service', 'pcscd.socket']
    install_data(
      'pcscd-behind-bridge.conf',
      rename: 'slotd-pcscd.conf',
      install_dir: unit_dir / unit + '.d',
    )
  endforeach
endif

# The sample does not go into /etc, where installing again would overwrite the administrator's file.
install_data('slotd.conf', install_dir: get_option('datadir') / 'slotd')
