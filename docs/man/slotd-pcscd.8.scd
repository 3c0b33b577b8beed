slotd-pcscd(8)

# NAME

slotd-pcscd - serve pcscd's socket through slotd

# SYNOPSIS

*slotd-pcscd* [*--socket* _PATH_] [*--short-names*]

# DESCRIPTION

*slotd-pcscd* takes the place of *pcscd*(8), so that every PC/SC program reaches
its cards through *slotd*(8), whichever library it uses. It speaks protocols 4.2
to 4.6, which are those of pcsc-lite 1.6.5 to 2.5, and answers each client in the
version that the client uses.

Anybody can connect, but the bridge lets in only users who could open slotd's
own socket. It tells slotd each client's program, process and user, and slotd
applies its access rules to them. slotd trusts this only if the bridge runs as
root or as the *bridge-user* of *slotd.conf*(5).

The bridge runs in the foreground and logs to standard error. Under systemd it
takes its socket from _slotd-pcscd.socket_.

# OPTIONS

*--socket* _PATH_
	Listen here. Clients take the same path from *PCSCLITE_CSOCK_NAME*.

*--short-names*
	Give clients of protocol 4.2 the 100-byte reader names of pcsc-lite 1.6.5
	to 1.8.3, and not the 128 bytes of 1.8.4 to 1.8.8. The bridge cannot tell
	which length a client expects.

*--help*, *--version*
	Print the usage or the version.

# SIGNALS

*SIGTERM*, *SIGINT*
	Exit once no call or transaction is under way, or after 3 seconds. A second
	signal ends it at once. The clients lose their contexts.

# ENVIRONMENT

*SLOTD_SOCKET*
	The socket of another slotd.

# FILES

_/run/pcscd/pcscd.comm_
	The default socket.

# SEE ALSO

*slotd*(8), *slotctl*(1), and _/usr/share/doc/slotd/pcsc.md_.
