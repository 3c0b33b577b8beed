slotctl(1)

# NAME

slotctl - use smart cards and readers through slotd

# SYNOPSIS

*slotctl* [*--json*] [*--slot* _NAME_] [*--timeout* _SECONDS_] _COMMAND_ [_ARGUMENT_...]

# DESCRIPTION

*slotctl* is the command line of *slotd*(8). Results go to standard output and
messages to standard error. *slotctl* _COMMAND_ *--help* gives each command's
arguments and its own options, which go after its name.

# COMMANDS

*list*, *wait*, *monitor*
	Show the slots and their cards, wait for a card, or print events.

*atr*, *transmit*, *script*, *reset*
	Explain a processor card's ATR, send it APDUs in one transaction, or reset
	it. *--tlv* shows answers as a tree with EMV's names, and *--raw* sends
	commands that are no ISO APDUs.

*shell*
	Send APDUs as they are typed, in one session.

*pin*
	Have a PIN pad verify or change a PIN at its keypad.

*record*
	Keep a value, such as a balance, on a memory card so that it survives a tear.

*memory*, *counter*
	Read, write and protect memory cards; read and debit prepaid counters.

*reader*
	Show a reader's details, and work its LEDs, buzzer, button and voltage.

*status*, *metrics*, *trace*
	Show who holds each slot, Prometheus metrics, or the readers' traffic.
	*trace --last* gives a reader's last messages after a fault.

*evict*
	End the turn or the exclusive attachment that holds a slot.

*doctor*
	Find out why nothing works, and print the fix.

*selftest*
	Check a reader and its card, and write a report from which a fault can be
	reproduced.

*exec*
	Run a PC/SC or CT-API program on slotd.

# OPTIONS

*--slot* _NAME_
	A slot, such as *1-1/0*, or its alias. It can be left out if only one slot fits.

*--timeout* _SECONDS_
	The longest wait, and the longest time for each command.

*--json*
	Print results and messages as JSON.

# ENVIRONMENT

*SLOTD_SOCKET*
	The daemon's socket, by default _/run/slotd/slotd.sock_.

# FILES

_$XDG_STATE_HOME/slotctl/history_
	The history of *shell*, by default under _~/.local/state_. It holds no
	command that could carry a PIN or a key.

# EXIT STATUS

0 on success, 1 on failure and 2 on wrong usage. A command that SIGINT or
SIGTERM cuts short cleans up, and then ends by that signal.

With *--json*, each error has the key *repeatable*. That key is true only if
nothing of the command reached the card.

# EXAMPLES

Wait for a card, and ask it for eight random bytes:

	slotctl wait && slotctl transmit 00 84 00 00 08

Follow insertions and removals from a script:

	slotctl --json monitor --type card_ready,card_removed

# SEE ALSO

*slotd*(8), *slotsim*(1), _/usr/share/doc/slotd/slotctl.md_
