slotd.conf(5)

# NAME

slotd.conf - configuration of the smart-card daemon

# DESCRIPTION

*slotd*(8) reads _/etc/slotd/slotd.conf_ if it exists. The file has sections in
square brackets and entries of the form _key_ = _value_. A comment starts with
*#* or *;*. A time is a number with *ms*, *s*, *min* or *h*.

*slotd --check-config* names the line of the first mistake, and *systemctl
reload slotd* applies the file.

_/usr/share/slotd/slotd.conf_ explains every key, with its values and default.

# SECTIONS

*[daemon]*
	Logging and time limits: *log-level*, *wait-timeout*, *command-timeout*,
	*idle-limit*, *hold-limit*, *frame-timeout*. *bridge-user* names the user
	that may connect on behalf of other programs.

*[reader \*]*, *[reader* _VID_:_PID_*]*, *[reader* _PORT_*]*, *[reader serial:*_SERIAL_*]*
	All readers, a model, the reader in one port, or one device. Each of these
	forms overrides those that are listed before it here. The keys are *ignore*,
	*driver*, *model*, *max-rate*, *button*, *voltage*, *poll-interval* and
	*pcsc-name*.

*[slot* _READER_/_INDEX_*]*
	One slot of a reader, which is named by USB ID, port or serial number. The
	keys are *alias*, *reset-between-users* and *mode*. If two readers match,
	neither gets the alias.

*[access user* _NAME_*]*, *[access group* _NAME_*]*
	What a user or group may do: *allow*, *slots*, *priority*. With no such
	section, whoever can open the socket may do everything. With any, a client other
	than root has only what is granted. A rule for a name that does not exist
	grants nothing.

# EXAMPLE

```
[slot 1-1/0]
alias = customer

[access user payment]
allow = transmit
slots = customer
```

# SEE ALSO

*slotd*(8), *slotctl*(1), _/usr/share/doc/slotd/configuration.md_
