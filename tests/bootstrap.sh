#!/bin/sh
# Makes a clean Debian root from this machine's mirrors, by default of its own release. Needs root.
# Usage: [RELEASE=CODENAME] bootstrap.sh FOLDER|/dev/null [MMDEBSTRAP_OPTION...]
set -eu

target=$1
shift

# shellcheck disable=SC2016 # apt expands these
sources=$(apt-get indextargets --format 'deb $(REPO_URI) $(RELEASE) $(COMPONENT)' \
	'Created-By: Packages' 'Origin: Debian' | sort -u)
if [ -z "$sources" ]; then
	echo "apt knows no Debian mirror. This needs Debian; there, run 'apt-get update'." >&2
	exit 1
fi

# shellcheck disable=SC1091
own_release=$(. /etc/os-release && echo "$VERSION_CODENAME")
release=${RELEASE:-$own_release}
sources=$(echo "$sources" | sed "s/ $own_release/ $release/")

# In a mount namespace, so that an interrupted run leaves nothing mounted.
echo "$sources" | unshare --mount mmdebstrap --mode=root --variant=apt "$@" "$release" "$target" -
