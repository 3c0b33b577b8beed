#!/usr/bin/env bash
# Builds the daemon, the libraries and slotctl against musl and without systemd, and runs the unit
# tests. Debian has no libraries for musl, so most that slotd needs are built once from its sources.
# Usage: portability.sh BUILD_FOLDER
set -euo pipefail

source_tree=$(realpath "$(dirname "$0")/..")
mkdir -p "$1"
build=$(realpath "$1")
sysroot=$build/sysroot
work=$build/libraries

export CC=musl-gcc CFLAGS="-O1 -fPIC -isystem $sysroot/include"
# Debian's libgcc unwinds with a function of glibc. musl never unwinds, so any address will do.
export LDFLAGS="-Wl,-rpath,$sysroot/lib -Wl,--defsym=_dl_find_object=0"
export PKG_CONFIG_LIBDIR=$sysroot/lib/pkgconfig

# apt keeps its lists in our folder, so the machine's own stay as they are.
fetch_sources() {
	local apt=(apt-get -qq -o "Dir::Etc::SourceList=$work/sources.list" -o Dir::Etc::SourceParts=-
		-o "Dir::State::Lists=$work/lists" -o "Dir::Cache=$work" -o "APT::Sandbox::User=$(id -un)")

	# shellcheck disable=SC2016 # apt expands these
	apt-get indextargets --format 'deb-src $(REPO_URI) $(RELEASE) $(COMPONENT)' \
		'Created-By: Packages' 'Origin: Debian' 'Component: main' | sort -u >sources.list
	mkdir -p lists/partial
	"${apt[@]}" update
	"${apt[@]}" source cmocka jansson libevent libusb-1.0
}

# with_cmake FOLDER [OPTION...]
with_cmake() {
	cmake -G Ninja -S "$1" -B "$1/musl" -Wno-dev -DCMAKE_INSTALL_PREFIX="$sysroot" \
		-DCMAKE_INSTALL_LIBDIR=lib "${@:2}"
	ninja -C "$1/musl" install
}

# borrow PACKAGE LIBRARY HEADER takes Debian's build of a library that needs only standard C.
borrow() {
	cp -P "$(env -u PKG_CONFIG_LIBDIR pkg-config --variable=libdir "$1")/lib$2".so* "$sysroot/lib"
	cp -R "/usr/include/$3" "$sysroot/include"
	printf 'Name: %s\nDescription:\nVersion: %s\nLibs: -L%s -l%s\n' "$1" \
		"$(env -u PKG_CONFIG_LIBDIR pkg-config --modversion "$1")" "$sysroot/lib" "$2" \
		>"$PKG_CONFIG_LIBDIR/$1.pc"
}

build_libraries() (
	rm -rf "$sysroot" "$work"
	mkdir -p "$sysroot/include" "$PKG_CONFIG_LIBDIR" "$work"
	cd "$work"
	# The kernel's headers are the same for every C library.
	ln -s /usr/include/{linux,asm-generic,"$(gcc -print-multiarch)/asm"} "$sysroot/include"
	fetch_sources

	borrow inih inih ini.h
	borrow libprotobuf-c protobuf-c protobuf-c
	with_cmake cmocka-*/ -DWITH_EXAMPLES=OFF
	with_cmake libevent-*/ -DEVENT__LIBRARY_TYPE=STATIC \
		-DEVENT__DISABLE_{BENCHMARK,OPENSSL,REGRESS,SAMPLES,TESTS}=ON
	for folder in jansson-*/ libusb-*/; do
		env -C "$folder" autoreconf --install --force
		env -C "$folder" ./configure --prefix="$sysroot" --disable-shared --disable-udev
		make -C "$folder" -j "$(nproc)" install
	done
)

if [ ! "$sysroot/complete" -nt "$0" ]; then
	echo "Building the libraries for musl; see $build/libraries.log" >&2
	build_libraries >"$build/libraries.log" 2>&1
	touch "$sysroot/complete"
	rm -rf "$work"
fi

[ -e "$build/slotd/build.ninja" ] ||
	meson setup "$build/slotd" "$source_tree" -Dwerror=true -Dsystemd=disabled -Dsimulator=false \
		-Dline-editing=disabled -Dman=disabled
ninja -C "$build/slotd"
readelf --program-headers "$build/slotd/daemon/slotd" | grep ld-musl
meson test -C "$build/slotd" --no-rebuild --print-errorlogs
