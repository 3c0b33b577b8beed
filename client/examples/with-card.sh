#!/usr/bin/env bash
# Runs a program, such as a test, against a slotd of its own with a simulated reader and card.
# It ends with the program's status. slotd and slotsim must be installed or on the PATH.
set -euo pipefail

if [ $# -lt 2 ]; then
	echo "Usage: [READER=MODEL] $0 CARD PROGRAM [ARGUMENT...]    ('' leaves the slot empty)" >&2
	exit 2
fi
PATH=$PATH:/usr/sbin
# Not under $TMPDIR, which may be too long for a socket's address.
folder=$(mktemp -d /tmp/with-card.XXXXXX)
export SLOTD_SOCKET=$folder/slotd.sock SLOTSIM_CONTROL=$folder/control

# The simulator fails if a rule of CCID or ISO 7816-3 was broken, or the daemon ended badly.
finish() {
	local status=$?

	for job in ${daemon-} ${simulator-}; do
		kill "$job" 2>/dev/null || true
		wait "$job" || status=$((status ? status : 1))
	done
	[ "$status" -eq 0 ] || [ ! -e "$folder/slotd.log" ] || cat "$folder/slotd.log" >&2
	rm -rf "$folder"
	exit "$status"
}
trap finish EXIT

# Job control keeps Ctrl-C in an interactive program from reaching the other two.
set -m
mkfifo "$folder/ready"
slotsim --reader "${READER:-acr40t}" --card "$1" --control "$SLOTSIM_CONTROL" \
	</dev/null >"$folder/ready" &
simulator=$!
read -r _ <"$folder/ready"
slotsim exec -- slotd --socket "$SLOTD_SOCKET" --config /dev/null \
	</dev/null 2>"$folder/slotd.log" &
daemon=$!
set +m
slotsim wait claimed

"${@:2}"
