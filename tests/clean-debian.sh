#!/bin/sh
# Runs the README's commands on a clean Debian release, as a user with sudo, and installs the
# packages. The root is then thrown away. Needs root.
# Usage: clean-debian.sh CODENAME SOURCE_FOLDER
set -eu

if [ "$1" != --inside ]; then
	# shellcheck disable=SC2016 # mmdebstrap gives each hook the root as $1
	RELEASE=$1 SOURCE=$2 "$(dirname "$0")/bootstrap.sh" /dev/null --include=mount,passwd,sudo \
		--customize-hook='mkdir "$1/work" && cp -R "$SOURCE" "$1/work/slotd"' \
		--customize-hook='chroot "$1" /work/slotd/tests/clean-debian.sh --inside'
	exit
fi

# Some tests open a terminal, which a user cannot do with the devices of a bare root.
mount -t devpts -o newinstance,ptmxmode=666 devpts /dev/pts
trap 'umount /dev/pts' EXIT
ln -sf pts/ptmx /dev/ptmx

useradd --create-home developer
echo 'developer ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/developer
chown -R developer /work
cd /work/slotd
for task in demo test package; do
	runuser -u developer -- env -i HOME=/home/developer PATH=/usr/bin LANG=C.UTF-8 ./run "$task"
done
apt-get install -qq -y ./build/packages/*.deb
slotctl --version
