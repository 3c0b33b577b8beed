/* Finds smart-card readers in sysfs, without the daemon and without opening them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct usb_reader {
	char port[64];
	char name[128];
	char node[48];
	const char *unsupported; /* The reason, or NULL. */
	bool claimed;            /* Some program holds one of its interfaces. */
};

/* Whether the raw descriptors of a device, as sysfs has them, are those of a reader. */
bool usb_descriptors_show_reader(const uint8_t *descriptors, size_t size,
                                 const char **ret_unsupported);

/* Returns the number of readers, and a malloc'd array of them in the order of their ports. */
size_t usb_scan(struct usb_reader **ret);

/* The kernel driver that holds the reader at this port, in a malloc'd string, or NULL. */
char *usb_find_kernel_driver(const char *port);
