#!/bin/sh
# Builds a source tree's packages for another architecture and runs its unit tests under qemu-user,
# in a root that is then thrown away. Needs root.
# Usage: cross.sh ARCHITECTURE SOURCE_FOLDER OUTPUT_FOLDER
set -eu

if [ "$1" != --inside ]; then
	# shellcheck disable=SC2016 # mmdebstrap gives each hook the root as $1
	ARCHITECTURE=$1 SOURCE=$2 OUTPUT=$3 "$(dirname "$0")/bootstrap.sh" /dev/null \
		--architectures="$(dpkg --print-architecture),$1" \
		--include="crossbuild-essential-$1 qemu-user" \
		--customize-hook='mkdir "$1/work" && cp -R "$SOURCE" "$1/work/slotd"' \
		--customize-hook='chroot "$1" /work/slotd/tests/cross.sh --inside "$ARCHITECTURE"' \
		--customize-hook='cp "$1"/work/*.deb "$OUTPUT"'
	exit
fi

case $2 in
armhf) emulator=qemu-arm ;;
arm64) emulator=qemu-aarch64 ;;
esac
printf "[binaries]\nexe_wrapper = '%s'\n" "$emulator" >/work/emulator.ini

cd /work/slotd
apt-get build-dep -qq -y --host-architecture "$2" ./
DEB_BUILD_OPTIONS="noautodbgsym parallel=$(nproc)" \
	SLOTD_MESON_OPTIONS="-Dwerror=true --cross-file /work/emulator.ini" \
	dpkg-buildpackage --build=binary --no-sign --host-arch "$2"
