#!/bin/sh
# Builds the guest, without slotd, as FOLDER/{vmlinuz,initrd.img,root.img}. Needs root.
# Usage: build-image.sh FOLDER
set -eu

folder=$1
root=$folder/root

system="linux-image-amd64 systemd-sysv udev dbus kmod qemu-guest-agent"
# The guest has no network, so it must have what slotd's packages depend on.
dependencies="libedit2 libevent-core-2.1-7 libinih1 libjansson4 libprotobuf-c1 libusb-1.0-0"
tools="bash-completion curl gcc libc6-dev pkg-config sudo umockdev usbip"
neighbours="libccid opensc pcscd prometheus-node-exporter"

rm -rf "$root" "$folder/root.img"
mkdir -p "$folder"

# A small initramfs halves the time to boot.
# shellcheck disable=SC2016 # mmdebstrap gives each hook the root as $1
"$(dirname "$0")/../bootstrap.sh" "$root" --architectures=amd64 \
	--include="$system $dependencies $tools $neighbours" \
	--essential-hook='mkdir -p "$1/etc/initramfs-tools/conf.d"' \
	--essential-hook='echo MODULES=list >"$1/etc/initramfs-tools/conf.d/small"' \
	--essential-hook='printf "%s\n" virtio_pci virtio_blk ext4 >"$1/etc/initramfs-tools/modules"' \
	--customize-hook='echo terminal >"$1/etc/hostname"' \
	--customize-hook='chroot "$1" systemd-machine-id-setup' \
	--customize-hook='chroot "$1" systemctl disable prometheus-node-exporter' \
	--customize-hook='chroot "$1" systemctl mask timers.target getty.target'

install -m 644 "$root"/boot/vmlinuz-* "$folder/vmlinuz"
install -m 644 "$root"/boot/initrd.img-* "$folder/initrd.img"
/sbin/mke2fs -q -t ext4 -d "$root" "$folder/unfinished.img" 3G
mv "$folder/unfinished.img" "$folder/root.img"
rm -rf "$root"
