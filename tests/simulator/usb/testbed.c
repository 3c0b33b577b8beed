/*
 * The folder that umockdev's preload library shows to programs as /sys and /dev, and its uevents.
 *
 * libumockdev is not used to fill it: that needs the simulator itself to run preloaded, and it
 * gives up on a listener whose queue is full, which a burst of plugs brings about.
 */
#include "usb/testbed.h"

#include <errno.h>
#include <ftw.h>
#include <glob.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/loop.h"
#include "usb/requests.h"

#define HUB_PATH "/devices/slotsim/usb1"
#define USB_MAJOR 189
#define UEVENT_PATIENCE_SECONDS 2

static const char *root;

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
	remove(path);
	return 0;
}

void remove_tree(const char *path)
{
	nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

static void check(bool succeeded, const char *path)
{
	if (!succeeded)
		g_printerr("slotsim: cannot create %s: %s\n", path, g_strerror(errno));
}

static void make_folder(const char *name)
{
	g_autofree char *path = g_build_filename(root, name, NULL);

	check(g_mkdir_with_parents(path, 0755) == 0, path);
}

static void put_bytes(const char *folder, const char *name, const void *data, size_t length)
{
	g_autofree char *path = g_build_filename(root, folder, name, NULL);

	check(g_file_set_contents_full(path, data, length, G_FILE_SET_CONTENTS_NONE, 0644, NULL),
	      path);
}

G_GNUC_PRINTF(3, 4) static void put(const char *folder, const char *name, const char *format, ...)
{
	g_autofree char *text = NULL;
	va_list arguments;

	va_start(arguments, format);
	text = g_strdup_vprintf(format, arguments);
	va_end(arguments);
	put_bytes(folder, name, text, strlen(text));
}

static void put_string(const char *folder, const char *name, const char *text)
{
	if (text)
		put(folder, name, "%s\n", text);
}

static void put_link(const char *folder, const char *name, const char *target)
{
	g_autofree char *path = g_build_filename(root, folder, name, NULL);

	check(symlink(target, path) == 0, path);
}

static void delete (const char *folder, const char *name)
{
	g_autofree char *path = g_build_filename(root, folder, name, NULL);

	remove_tree(path);
}

/* An entry in sysfs: a device or one of its interfaces. */
struct entry {
	char name[16], path[64], folder[80], properties[256];
};

static struct entry device_entry(const struct usb_device *device)
{
	struct entry entry;

	g_strlcpy(entry.name, device->name, sizeof(entry.name));
	g_snprintf(entry.path, sizeof(entry.path), HUB_PATH "%s%s", device->port ? "/" : "",
	           device->port ? device->name : "");
	g_snprintf(entry.folder, sizeof(entry.folder), "sys%s", entry.path);
	g_snprintf(entry.properties, sizeof(entry.properties),
	           "MAJOR=%d\nMINOR=%u\nDEVNAME=bus/usb/001/%03u\nDEVTYPE=usb_device\n"
	           "PRODUCT=%x/%x/%x\nBUSNUM=001\nDEVNUM=%03u\n",
	           USB_MAJOR, device->address - 1, device->address, device->vendor, device->product,
	           device->release, device->address);
	return entry;
}

static struct entry interface_entry(const struct usb_device *device, unsigned number)
{
	struct entry entry;

	g_snprintf(entry.name, sizeof(entry.name), "%s:1.%u", device->name, number);
	g_snprintf(entry.path, sizeof(entry.path), HUB_PATH "/%s/%s", device->name, entry.name);
	g_snprintf(entry.folder, sizeof(entry.folder), "sys%s", entry.path);
	g_snprintf(entry.properties, sizeof(entry.properties),
	           "DEVTYPE=usb_interface\nINTERFACE=%u/0/%u\n", device->interfaces[number].class,
	           device->interfaces[number].protocol);
	return entry;
}

static void entry_create(const struct entry *entry)
{
	g_autoptr(GString) subsystem = g_string_new("bus/usb");

	for (const char *at = entry->path; *at; at++)
		if (*at == '/')
			g_string_prepend(subsystem, "../");
	make_folder(entry->folder);
	put(entry->folder, "uevent", "%s", entry->properties);
	put_link(entry->folder, "subsystem", subsystem->str);
}

static void send_to_listener(const char *path, const char *message, size_t length)
{
	const struct timeval patience = { UEVENT_PATIENCE_SECONDS };
	int fd = unix_connect(path, SOCK_DGRAM);

	if (fd < 0) {
		if (errno == ECONNREFUSED)
			unlink(path);
		return;
	}
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience));
	while (send(fd, message, length, MSG_NOSIGNAL) < 0 && errno == EINTR)
		;
	close(fd);
}

/* The kernel's own format, which libudev takes as well as udevd's. */
static void entry_announce(const struct entry *entry, const char *action)
{
	static unsigned sequence;
	g_autofree char *pattern = g_build_filename(root, "event[0-9]*", NULL);
	g_autofree char *message = g_strdup_printf(
		"%s@%s\nACTION=%s\nDEVPATH=%s\nSUBSYSTEM=usb\nSEQNUM=%u\n%s", action, entry->path,
		action, entry->path, ++sequence, entry->properties);
	size_t length = strlen(message);
	glob_t listeners;

	g_strdelimit(message, "\n", '\0');
	if (glob(pattern, GLOB_NOSORT, NULL, &listeners) != 0)
		return;
	for (size_t i = 0; i < listeners.gl_pathc; i++)
		send_to_listener(listeners.gl_pathv[i], message, length);
	globfree(&listeners);
}

static void entry_publish(const struct entry *entry)
{
	g_autofree char *target = g_strconcat("../../..", entry->path, NULL);

	delete ("sys/bus/usb/devices", entry->name);
	put_link("sys/bus/usb/devices", entry->name, target);
	entry_announce(entry, "add");
}

static void entry_withdraw(const struct entry *entry, bool replaced)
{
	if (!replaced) {
		delete ("sys/bus/usb/devices", entry->name);
		delete (entry->folder, NULL);
	}
	entry_announce(entry, "remove");
}

static void put_attributes(const struct usb_device *device, const char *folder)
{
	g_autoptr(GByteArray) descriptors = usb_descriptors_build(device);

	put_bytes(folder, "descriptors", descriptors->data, descriptors->len);
	put(folder, "busnum", "1\n");
	put(folder, "devnum", "%u\n", device->address);
	put(folder, "speed", "12\n");
	put(folder, "bConfigurationValue", "1\n");
	put(folder, "idVendor", "%04x\n", device->vendor);
	put(folder, "idProduct", "%04x\n", device->product);
	put(folder, "bcdDevice", "%04x\n", device->release);
	put_string(folder, "manufacturer", device->strings[USB_STRING_MANUFACTURER]);
	put_string(folder, "product", device->strings[USB_STRING_PRODUCT]);
	put_string(folder, "serial", device->strings[USB_STRING_SERIAL]);
}

/* umockdev makes stat() call the file a character device, with the numbers found in the link. */
static void set_node(const struct usb_device *device, bool exists)
{
	g_autofree char *node = g_strdup_printf("%s/dev/bus/usb/001/%03u", root, device->address);
	g_autofree char *link = g_strdup_printf("bus_usb_001_%03u", device->address);
	g_autofree char *numbers = g_strdup_printf("%d:%u", USB_MAJOR, device->address - 1);

	if (exists) {
		check(mknod(node, S_IFREG, 0) == 0 && chmod(node, 0666) == 0, node);
		put_link("dev/.node", link, numbers);
	} else {
		unlink(node);
		delete ("dev/.node", link);
	}
}

static void put_driver(const char *folder, const char *name)
{
	g_autofree char *target = g_strconcat("../../../../../bus/usb/drivers/", name, NULL);

	put_link(folder, "driver", target);
}

void testbed_add(const struct usb_device *device)
{
	struct entry entry = device_entry(device), interfaces[USB_INTERFACES_MAX];
	mode_t mask;

	if (!root)
		return;
	mask = umask(022);
	set_node(device, true);
	delete (entry.folder, NULL);
	entry_create(&entry);
	put_attributes(device, entry.folder);
	for (unsigned i = 0; i < device->interface_count; i++) {
		const char *folder = interfaces[i].folder;

		interfaces[i] = interface_entry(device, i);
		entry_create(&interfaces[i]);
		put(folder, "bInterfaceNumber", "%02x\n", i);
		put(folder, "bInterfaceClass", "%02x\n", device->interfaces[i].class);
		put(folder, "bInterfaceProtocol", "%02x\n", device->interfaces[i].protocol);
		if (i == 0 && device->kernel_driver)
			put_driver(folder, device->kernel_driver);
		put_string(folder, "interface", device->strings[USB_STRING_INTERFACE]);
	}
	umask(mask);

	entry_publish(&entry);
	for (unsigned i = 0; i < device->interface_count; i++)
		entry_publish(&interfaces[i]);
}

void testbed_remove(const struct usb_device *device, bool replaced)
{
	struct entry entry;

	if (!root)
		return;
	set_node(device, false);
	for (unsigned i = 0; i < device->interface_count; i++) {
		entry = interface_entry(device, i);
		entry_withdraw(&entry, replaced);
	}
	entry = device_entry(device);
	entry_withdraw(&entry, replaced);
}

void testbed_start(const char *folder)
{
	const struct usb_device hub = {
		.name = "usb1", .address = 1, .vendor = 0x1D6B, .product = 0x0001
	};
	mode_t mask = umask(022);

	root = folder;
	/* Programs that change user must still be able to put their uevent sockets here. */
	chmod(root, 01777);
	make_folder("sys/bus/usb/devices");
	make_folder("sys/class");
	make_folder("dev/bus/usb/001");
	make_folder("dev/.node");
	umask(mask);
	testbed_add(&hub);
}
