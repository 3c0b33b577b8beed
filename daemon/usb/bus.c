/* Runs libusb's descriptors and timeouts on the loop, and follows hot-plug events. */
#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/loop.h"
#include "usb/native.h"

struct watch {
	struct list link;
	struct event event;
};

/* libusb forbids most calls within its callbacks, so changes wait until it has returned. */
struct change {
	struct list link;
	libusb_device *native;
	bool arrived;
};

static libusb_context *context;
static libusb_hotplug_callback_handle hotplug;
static const struct usb_listener *listener;
static struct list watches = LIST_INITIALIZER(watches);
static struct list changes = LIST_INITIALIZER(changes);
static struct list devices = LIST_INITIALIZER(devices);
static struct timer timeout;

static void remove_device(struct usb_device *device)
{
	list_remove(&device->link);
	listener->left(device);
	usb_device_free(device);
}

static void apply_change(const struct change *change)
{
	struct usb_device *newcomer = change->arrived ? usb_device_new(change->native) : NULL;

	/* A device may be back at a new address before we hear that it left the old one. */
	list_for_each_safe (struct usb_device, device, &devices, link)
		if (device->native == change->native ||
		    (newcomer && strcmp(newcomer->port, device->port) == 0))
			remove_device(device);
	if (newcomer) {
		list_append(&devices, &newcomer->link);
		listener->arrived(newcomer);
	}
}

static void apply_changes(void)
{
	list_for_each_safe (struct change, change, &changes, link) {
		list_remove(&change->link);
		if (listener)
			apply_change(change);
		libusb_unref_device(change->native);
		free(change);
	}
}

static int compare_ports(libusb_device *a, libusb_device *b)
{
	uint8_t paths[2][1 + PORT_DEPTH_MAX] = { { libusb_get_bus_number(a) },
		                                 { libusb_get_bus_number(b) } };

	libusb_get_port_numbers(a, paths[0] + 1, PORT_DEPTH_MAX);
	libusb_get_port_numbers(b, paths[1] + 1, PORT_DEPTH_MAX);
	return memcmp(paths[0], paths[1], sizeof(paths[0]));
}

/* PC/SC numbers readers as they arrive, and their names must not depend on libusb's order. */
static void sort_changes_by_port(void)
{
	for (size_t left = list_length(&changes); left > 0; left--) {
		struct change *lowest = list_first(&changes, struct change, link);
		size_t seen = 0;

		list_for_each (struct change, change, &changes, link)
			if (seen++ < left && compare_ports(change->native, lowest->native) < 0)
				lowest = change;
		list_remove(&lowest->link);
		list_append(&changes, &lowest->link);
	}
}

static int on_hotplug(libusb_context *unused, libusb_device *native, libusb_hotplug_event event,
                      void *data)
{
	struct change *change = malloc(sizeof(*change));

	if (!change) {
		log_plain(LOG_ERR, "out of memory; a USB hot-plug event is lost");
		return 0;
	}
	change->native = libusb_ref_device(native);
	change->arrived = event == LIBUSB_HOTPLUG_EVENT_DEVICE_ARRIVED;
	list_append(&changes, &change->link);
	return 0;
}

static void handle_events(void *unused)
{
	struct timeval next = { 0 };

	libusb_handle_events_timeout_completed(context, &next, NULL);
	usb_pipes_dispatch();
	apply_changes();
	if (!libusb_pollfds_handle_timeouts(context) &&
	    libusb_get_next_timeout(context, &next) == 1)
		timer_start(&timeout, next.tv_sec * 1000 + next.tv_usec / 1000 + 1);
}

static void on_ready(evutil_socket_t fd, short what, void *data)
{
	handle_events(NULL);
}

static void add_watch(int fd, short events, void *data)
{
	struct watch *watch = malloc(sizeof(*watch));
	short what = (events & POLLIN ? EV_READ : 0) | (events & POLLOUT ? EV_WRITE : 0);

	if (!watch) {
		log_plain(LOG_ERR, "out of memory; a USB device will not be heard");
		return;
	}
	event_assign(&watch->event, loop_base(), fd, what | EV_PERSIST, on_ready, NULL);
	event_add(&watch->event, NULL);
	list_append(&watches, &watch->link);
}

static void watch_free(struct watch *watch)
{
	event_del(&watch->event);
	list_remove(&watch->link);
	free(watch);
}

static void remove_watch(int fd, void *data)
{
	list_for_each_safe (struct watch, watch, &watches, link)
		if (event_get_fd(&watch->event) == fd)
			watch_free(watch);
}

int usb_bus_start(const struct usb_listener *new_listener)
{
	const struct libusb_pollfd **fds;
	int r = libusb_init(&context);

	if (r < 0) {
		context = NULL;
		return usb_errno(r);
	}
	timer_init(&timeout, handle_events, NULL);
	fds = libusb_get_pollfds(context);
	if (!fds)
		return -ENOMEM;
	for (size_t i = 0; fds[i]; i++)
		add_watch(fds[i]->fd, fds[i]->events, NULL);
	libusb_free_pollfds(fds);
	libusb_set_pollfd_notifiers(context, add_watch, remove_watch, NULL);

	r = libusb_hotplug_register_callback(
		context, LIBUSB_HOTPLUG_EVENT_DEVICE_ARRIVED | LIBUSB_HOTPLUG_EVENT_DEVICE_LEFT,
		LIBUSB_HOTPLUG_ENUMERATE, LIBUSB_HOTPLUG_MATCH_ANY, LIBUSB_HOTPLUG_MATCH_ANY,
		LIBUSB_HOTPLUG_MATCH_ANY, on_hotplug, NULL, &hotplug);
	if (r < 0)
		return usb_errno(r);
	listener = new_listener;
	sort_changes_by_port();
	apply_changes();
	return 0;
}

void usb_bus_visit(void (*visit)(struct usb_device *device))
{
	list_for_each (struct usb_device, device, &devices, link)
		visit(device);
}

void usb_bus_withdraw(void)
{
	if (!listener)
		return;
	libusb_hotplug_deregister_callback(context, hotplug);
	list_for_each_safe (struct usb_device, device, &devices, link)
		remove_device(device);
	listener = NULL;
	apply_changes();
}

void usb_bus_stop(void)
{
	if (!context)
		return;
	timer_stop(&timeout);
	libusb_set_pollfd_notifiers(context, NULL, NULL, NULL);
	list_for_each_safe (struct watch, watch, &watches, link)
		watch_free(watch);
	libusb_exit(context);
	context = NULL;
}
