slotd(8)

# NAME

slotd - share USB smart-card readers between programs

# SYNOPSIS

*slotd* [*--socket* _PATH_] [*--config* _FILE_] [*--check-config*]

# DESCRIPTION

*slotd* owns the machine's USB smart-card readers. It gives the clients of each
slot their turns by priority and arrival, publishes card and reader events, and
recovers readers that stop answering. Clients reach it through a Unix socket,
with *slotctl*(1), libslotd, or the PC/SC and CT-API drop-in libraries.

It runs in the foreground and needs no configuration. Under systemd it takes its
socket from _slotd.socket_ and logs to the journal; otherwise it logs to
standard error.

# OPTIONS

*--socket* _PATH_
	Listen here. Clients take the same path from *SLOTD_SOCKET*.

*--config* _FILE_
	Read this configuration, which must then exist.

*--check-config*
	Report the configuration's errors and exit, with status 0 if it has none.

*--help*, *--version*
	Print the usage or the version.

# SIGNALS

*SIGHUP*
	Read the configuration again. If it is bad, the old one stays in force.

*SIGTERM*, *SIGINT*
	Start no new turn, and give commands and open transactions up to 20 seconds
	to finish. Then power the cards down and exit. A second signal ends the wait.

# ENVIRONMENT

*SLOTD_BOOT_ID*
	The id of this boot, for a daemon that cannot read _/proc/sys_. Event numbers
	start from it, so that they rise across restarts and differ between boots.

# JOURNAL FIELDS

*SLOTD_READER*, *SLOTD_SLOT*
	The USB port of the reader, or the name of the slot, that a message is about.

*SLOTD_ERROR*
	The kind of error, such as _timeout_.

*SLOTD_CLIENT*, *SLOTD_CLIENT_PID*, *SLOTD_CLIENT_UID*
	The name that the client gave itself, and its process and user.

# FILES

_/run/slotd/slotd.sock_
	The default socket. Members of the group *slotd* may connect.

_/etc/slotd/slotd.conf_
	The default configuration, which is optional.

# SEE ALSO

*slotctl*(1), *slotsim*(1), *slotd.conf*(5), and the manual in
_/usr/share/doc/slotd_, where _deployment.md_ covers the service and pcscd.
