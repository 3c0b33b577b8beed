/* Why a reader has no slots, in words that name the remedy. */
#include "reader/unusable.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

void unusable_set(struct reader *reader, enum unusable_cause cause, const char *format, ...)
{
	va_list list;

	va_start(list, format);
	vsnprintf(reader->unusable_reason, sizeof(reader->unusable_reason), format, list);
	va_end(list);
	if (cause != reader->unusable)
		reader_log(reader, cause == UNUSABLE_IGNORED ? LOG_INFO : LOG_WARNING,
		           "not using %s: %s", reader->identity->name, reader->unusable_reason);
	reader->unusable = cause;
}

void unusable_set_open_error(struct reader *reader, int error)
{
	const struct usb_device *device = reader->device;
	char driver[32];

	if (error == -EACCES)
		unusable_set(reader, UNUSABLE_PERMISSION,
		             "no permission for /dev/bus/usb/%03u/%03u; install slotd's udev rule",
		             device->bus, device->address);
	else if (error == -ENOENT)
		unusable_set(reader, UNUSABLE_FAILING,
		             "/dev/bus/usb/%03u/%03u is missing; check that udev runs and "
		             "that slotd sees the system's /dev",
		             device->bus, device->address);
	else if (error != -EBUSY)
		unusable_set(reader, UNUSABLE_FAILING, "it cannot be opened (%s); check its cable",
		             strerror(-error));
	else if (usb_device_find_kernel_driver(device, reader->interface, driver, sizeof(driver)))
		unusable_set(reader, UNUSABLE_IN_USE,
		             "the kernel's driver %s holds it; run 'modprobe -r %s' and "
		             "blacklist that module in /etc/modprobe.d",
		             driver, driver);
	else
		unusable_set(reader, UNUSABLE_IN_USE,
		             "another process holds it; if that is pcscd, run "
		             "'systemctl disable --now pcscd.socket pcscd'");
}
