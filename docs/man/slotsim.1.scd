slotsim(1)

# NAME

slotsim - simulate USB smart-card readers and cards

# SYNOPSIS

*slotsim* [_OPTION_...] [*--* _PROGRAM_ [_ARGUMENT_...]]

*slotsim* [*--control* _PATH_] *exec --* _PROGRAM_ [_ARGUMENT_...]

*slotsim* [*--control* _PATH_] _COMMAND_ [_ARGUMENT_...]

# DESCRIPTION

*slotsim* puts simulated readers and cards under any libusb program, without
root. A host that breaks CCID or ISO 7816-3 gets the failure that hardware would
give.

The first form starts a simulator, which lasts as long as the program or, with
no program, until it is stopped. The second runs a program on a running
simulator. The third sends that simulator a command, such as *insert*, *remove*,
*plug*, *unplug*, *press*, *fault* or *wait*, and prints the reply as JSON.

*slotsim --help* lists all commands, readers, cards and faults.

# OPTIONS

*--reader* _READER_
	Plug a reader, such as *acr40t*, into the next port.

*--card* _CARD_
	Put a card into that reader's next slot: a bank card (*bank-t0*, *bank-t1*),
	a test card (*t0*, *t1*), a memory card such as *sle4442*, a transcript of
	commands and answers (*file,path=*_FILE_), or a card emulator (*vpcd*).

*--control* _PATH_
	The control socket. Commands also take it from *SLOTSIM_CONTROL*.

*--record* _FILE_
	Write all traffic and every executed APDU, as JSON lines.

*--real-time*
	Delay each reply as long as hardware would.

*--usbip* _PORT_
	Serve the readers on 127.0.0.1, for *usbip*(8) to attach as real devices.

# EXIT STATUS

The program's, or 1 if that was 0 but the program broke a rule.

# EXAMPLE

```
export SLOTSIM_CONTROL=/tmp/sim SLOTD_SOCKET=/tmp/slotd.sock
slotsim --control /tmp/sim --card t1 -- /usr/sbin/slotd --socket /tmp/slotd.sock &
slotsim wait powered
slotctl transmit 0084000008
slotsim quit
```

# SEE ALSO

*slotctl*(1), *slotd*(8), _/usr/share/doc/slotsim/simulator.md_,
_/usr/share/doc/slotsim/simulated-cards.md_
