/* Reads USB descriptors from sysfs. */
#include "parse/usb-scan.h"

#include <dirent.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "util.h"

#define DEVICES "/sys/bus/usb/devices"
#define ATTRIBUTE_SIZE_MAX 65536
#define DEVICE_DESCRIPTOR_SIZE 18
#define DESCRIPTOR_INTERFACE 4
#define CCID_DESCRIPTOR_SIZE 54
#define CLASS_SMART_CARD 0x0B
#define CLASS_VENDOR 0xFF
#define FEATURES_LEVEL_BYTE 42 /* The byte of dwFeatures that holds the exchange level. */

/* Readers that only their USB ID identifies as such. */
static const struct {
	uint32_t id;
	const char *unsupported;
} others[] = {
	{ 0x072F0001, NULL }, /* ACR30U */
	{ 0x072F9000, "this ACR38 is the model that does not speak CCID" },
	{ 0x072F90CF, "this ACR38 is the model that does not speak CCID" },
};

static const char *ccid_unusable_reason(const uint8_t *interface, const uint8_t *ccid)
{
	if (interface[5] == CLASS_SMART_CARD && interface[7] != 0)
		return "it is an ICCD token, not a CCID reader";
	if (ccid && (ccid[FEATURES_LEVEL_BYTE] & 7) == 0)
		return "it exchanges single characters, not TPDUs or APDUs";
	return NULL;
}

bool usb_descriptors_show_reader(const uint8_t *descriptors, size_t size,
                                 const char **ret_unsupported)
{
	const uint8_t *interface = NULL, *at = descriptors, *end = descriptors + size;
	bool found = false;
	uint32_t id;

	*ret_unsupported = NULL;
	if (size < DEVICE_DESCRIPTOR_SIZE)
		return false;
	id = (uint32_t)at[9] << 24 | at[8] << 16 | at[11] << 8 | at[10];
	for (size_t i = 0; i < ARRAY_SIZE(others); i++) {
		if (others[i].id == id) {
			*ret_unsupported = others[i].unsupported;
			return true;
		}
	}

	for (; end - at >= 2 && at[0] >= 2 && at[0] <= end - at; at += at[0]) {
		if (at[1] == DESCRIPTOR_INTERFACE && at[0] >= 9) {
			interface = at;
			if (at[5] == CLASS_SMART_CARD) {
				found = true;
				*ret_unsupported = ccid_unusable_reason(interface, NULL);
			}
		} else if (interface && at[0] == CCID_DESCRIPTOR_SIZE &&
		           (interface[5] == CLASS_SMART_CARD || interface[5] == CLASS_VENDOR)) {
			found = true;
			*ret_unsupported = ccid_unusable_reason(interface, at);
			if (!*ret_unsupported)
				break;
		}
	}
	return found;
}

static char *attribute_read(const char *port, const char *name, size_t *ret_size)
{
	AUTO_STRING path = string_format(DEVICES "/%s/%s", port, name);
	uint8_t *data;

	file_read(path, ATTRIBUTE_SIZE_MAX, &data, ret_size);
	return data ? (char *)data : string_format("%s", "");
}

/*
 * Returns the name of the first driver that is bound to one of the device's interfaces and passes
 * the test, in a malloc'd string, or NULL.
 */
static char *find_driver(const char *port, bool (*test)(const char *interface, const char *driver))
{
	AUTO_STRING prefix = string_format("%s:", port);
	DIR *devices = opendir(DEVICES);
	const struct dirent *entry;
	char *driver = NULL;

	if (!devices)
		return NULL;
	while (!driver && (entry = readdir(devices))) {
		AUTO_STRING link = string_format(DEVICES "/%s/driver", entry->d_name);
		char target[PATH_MAX] = "";

		if (strncmp(entry->d_name, prefix, strlen(prefix)) == 0 &&
		    readlink(link, target, sizeof(target) - 1) > 0 &&
		    test(entry->d_name, basename(target)))
			driver = string_format("%s", basename(target));
	}
	closedir(devices);
	return driver;
}

/* The kernel shows an interface that a program has claimed as bound to the driver usbfs. */
static bool is_program(const char *interface, const char *driver)
{
	return strcmp(driver, "usbfs") == 0;
}

/* A keyboard's driver on another interface of the same device does not hold the reader. */
static bool is_kernel_driver_of_reader(const char *interface, const char *driver)
{
	size_t size;
	AUTO_STRING text = attribute_read(interface, "bInterfaceClass", &size);
	unsigned long class = strtoul(text, NULL, 16);

	return !is_program(interface, driver) &&
	       (class == CLASS_SMART_CARD || class == CLASS_VENDOR);
}

char *usb_find_kernel_driver(const char *port)
{
	return find_driver(port, is_kernel_driver_of_reader);
}

static bool device_is_claimed(const char *port)
{
	AUTO_STRING driver = find_driver(port, is_program);

	return driver != NULL;
}

static bool device_read(const char *port, struct usb_reader *reader)
{
	size_t size, ignored;
	AUTO_STRING descriptors = attribute_read(port, "descriptors", &size);
	AUTO_STRING product = attribute_read(port, "product", &ignored);
	AUTO_STRING bus = attribute_read(port, "busnum", &ignored);
	AUTO_STRING address = attribute_read(port, "devnum", &ignored);

	product[strcspn(product, "\n")] = '\0';
	snprintf(reader->port, sizeof(reader->port), "%.63s", port);
	snprintf(reader->name, sizeof(reader->name), "%s", *product ? product : "a reader");
	snprintf(reader->node, sizeof(reader->node), "/dev/bus/usb/%03u/%03u",
	         (unsigned)strtoul(bus, NULL, 10), (unsigned)strtoul(address, NULL, 10));
	if (!usb_descriptors_show_reader((uint8_t *)descriptors, size, &reader->unsupported))
		return false;
	reader->claimed = device_is_claimed(port);
	return true;
}

static int reader_compare(const void *a, const void *b)
{
	return strverscmp(((const struct usb_reader *)a)->port,
	                  ((const struct usb_reader *)b)->port);
}

size_t usb_scan(struct usb_reader **ret)
{
	DIR *devices = opendir(DEVICES);
	const struct dirent *entry;
	size_t count = 0;

	*ret = NULL;
	if (!devices)
		return 0;
	while ((entry = readdir(devices))) {
		*ret = must(reallocarray(*ret, count + 1, sizeof(**ret)));
		count += device_read(entry->d_name, *ret + count);
	}
	closedir(devices);
	if (count > 1)
		qsort(*ret, count, sizeof(**ret), reader_compare);
	return count;
}
