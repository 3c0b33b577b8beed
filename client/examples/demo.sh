#!/usr/bin/env bash
# Runs the real daemon on a simulated reader, with programs that share cards, and a monitor.
set -euo pipefail

if [ $# -ne 1 ] || [ ! -x "$1/daemon/slotd" ]; then
	echo "Usage: $0 BUILD_DIR    ('./run demo' builds one and runs this)" >&2
	exit 2
fi
build=$(realpath "$1")
PATH=$build/daemon:$build/client/cli:$build/tests/simulator:$build/client/examples:$PATH
# Not under $TMPDIR, which may be too long for a socket's address.
folder=$(mktemp -d /tmp/slotd-demo.XXXXXX)
export SLOTD_SOCKET=$folder/slotd.sock SLOTSIM_CONTROL=$folder/control

finish() {
	local status=$? job

	for job in $(jobs -pr); do
		kill "$job" 2>/dev/null || true
	done
	wait
	[ "$status" -eq 0 ] || cat "$folder"/*.log >&2
	rm -rf "$folder"
}
trap finish EXIT

step() {
	printf '\n== %s\n' "$*"
}

# as NAME COMMAND... runs the command, and puts the name before each line of its output.
as() {
	local name=$1
	shift
	"$@" | while IFS= read -r line; do
		printf '%-8s| %s\n' "$name" "$line"
	done
}

# Shows the monitor's lines, up to one with this word.
show_events_until() {
	local line

	while IFS= read -r -t 30 -u "$events" line; do
		printf '%-8s| %s\n' monitor "$line"
		[[ $line != *"$1"* ]] || return 0
	done
	echo "The monitor did not report $1." >&2
	return 1
}

step "slotd starts on a simulated ACR40T reader"
mkfifo "$folder/ready" "$folder/events"
slotsim --reader acr40t --control "$SLOTSIM_CONTROL" >"$folder/ready" 2>"$folder/slotsim.log" &
simulator=$!
read -r _ <"$folder/ready"
slotsim exec -- slotd --socket "$SLOTD_SOCKET" --config /dev/null 2>"$folder/slotd.log" &
daemon=$!
slotsim wait listening >/dev/null

slotctl monitor >"$folder/events" 2>"$folder/monitor.log" &
monitor=$!
exec {events}<"$folder/events"
show_events_until 1-1/0

step "A card is inserted"
slotsim insert t1 >/dev/null
show_events_until card_ready
as list slotctl list

step "Two programs start at once. Each raises the card's counter three times in one transaction"
count=8010000004
as payment slotctl transmit $count $count $count &
payment=$!
as loyalty slotctl transmit $count $count $count &
wait $!
wait $payment

step "A C program asks the card for random bytes (client/examples/read-card.c)"
as example read-card

step "The card is removed"
slotsim remove >/dev/null
show_events_until card_removed

step "A till takes 12.50 from a bank card, with its PIN (client/examples/till.c)"
slotsim insert bank-t0 >/dev/null
show_events_until card_ready
as till till 1250 <<<1234
slotsim remove >/dev/null
show_events_until card_removed

step "An ACR38x is plugged in with a prepaid memory card, and 30 units are taken from it"
slotsim plug acr38x sle4436,value=100 >/dev/null
show_events_until card_ready
as value slotctl counter value --chip sle4436
as debit slotctl counter debit 30 --chip sle4436

step "A gift card holds 1000 cents as a record. It is pulled while 50 are being taken"
slotsim remove 1-2/0 >/dev/null
show_events_until card_removed
gift_card=$(slotsim insert 1-2/0 sle4442 | sed -En 's/.*"serial": ([0-9]+).*/\1/p')
show_events_until card_ready
balance=(--chip sle4442 --offset 32 --size 4)
debit=(slotctl record write "${balance[@]}" --code FFFFFF --data 000003B6 --expect-sequence 1)
as load slotctl record write "${balance[@]}" --code FFFFFF --data 000003E8
show_events_until card_reset
slotsim memory 1-2/0 tear step=8 >/dev/null
{ "${debit[@]}" 2>&1 || true; } | as debit cat
show_events_until card_removed

step "The card comes back with its balance intact (03E8 is 1000), and the debit is repeated"
slotsim insert 1-2/0 "$gift_card" >/dev/null
show_events_until card_ready
as balance slotctl record read "${balance[@]}"
as debit "${debit[@]}"
as balance slotctl record read "${balance[@]}"

# The simulator ends with a failure if the daemon broke a rule of CCID or ISO 7816-3.
for program in $monitor $daemon $simulator; do
	kill "$program"
	wait "$program"
done
step "Done. The simulated reader saw no breach of CCID or ISO 7816-3"
