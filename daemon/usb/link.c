/*
 * Opens, repairs and closes links without ever blocking the loop.
 *
 * Clearing a halt and resetting exist only as blocking calls, which a hung device holds up for
 * many seconds, and so does the open() that wakes a suspended one. They run on a thread. Linux
 * keeps the whole device locked meanwhile, and even submitting or reaping a transfer of another
 * interface waits for that lock. So a repair starts only when all links to the device are closing
 * and have no transfer left, and the loop touches none of them until it has ended.
 */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "usb/native.h"

#define THREAD_STACK_SIZE (256 * 1024)

static struct list links = LIST_INITIALIZER(links);

static void wake_links_of(const libusb_device *native)
{
	list_for_each (struct usb_link, link, &links, link)
		if (link->native == native)
			timer_soon(&link->progress);
}

static void link_free(struct usb_link *link)
{
	for (size_t kind = 0; kind < USB_PIPE_KINDS; kind++)
		usb_pipe_free(link->pipes[kind]);
	if (link->handle)
		libusb_release_interface(link->handle, link->interface.number);
	libusb_close(link->handle);
	timer_stop(&link->progress);
	list_remove(&link->link);
	wake_links_of(link->native);
	libusb_unref_device(link->native);
	free(link);
}

/*
 * If libusb finds a device's node missing, it forgets the device for good. So we try the node
 * first.
 */
static void probe_node(struct usb_link *link)
{
	char path[32];

	snprintf(path, sizeof(path), "/dev/bus/usb/%03u/%03u", libusb_get_bus_number(link->native),
	         libusb_get_device_address(link->native));
	link->node = open(path, O_RDWR | O_CLOEXEC);
	if (link->node < 0)
		link->node = -errno;
}

/* Whether the repair has worked shows when the device is opened again. */
static void repair_device(struct usb_link *link)
{
	if (link->repair == USB_REPAIR_RESET) {
		libusb_reset_device(link->handle);
		return;
	}
	for (size_t kind = 0; kind < USB_PIPE_KINDS; kind++) {
		uint8_t address = usb_link_endpoint(link, kind).address;

		if (address && libusb_clear_halt(link->handle, address) < 0)
			return;
	}
}

static void *run_thread(void *data)
{
	struct usb_link *link = data;

	if (link->state == LINK_PROBING)
		probe_node(link);
	else
		repair_device(link);
	eventfd_write(link->thread_ended.ev_fd, 1);
	return NULL;
}

static int claim(struct usb_link *link)
{
	int r = libusb_open(link->native, &link->handle);

	if (r == 0)
		r = libusb_claim_interface(link->handle, link->interface.number);
	return usb_errno(r);
}

static bool repair_is_due(const libusb_device *native)
{
	list_for_each (struct usb_link, link, &links, link)
		if (link->native == native && link->repair != USB_REPAIR_NONE)
			return true;
	return false;
}

static void on_probed(struct usb_link *link)
{
	const struct usb_link_listener *listener = link->listener;
	void *owner = link->owner;
	bool goes_on = owner && !repair_is_due(link->native);
	int r = link->node < 0 || !goes_on ? link->node : claim(link);

	if (link->node >= 0)
		close(link->node);
	link->state = goes_on ? LINK_OPEN : LINK_WAITING;
	if (!goes_on)
		return;
	if (r < 0)
		link_free(link);
	listener->opened(owner, r);
}

static void on_repaired(struct usb_link *repaired)
{
	bool was_reset = repaired->repair == USB_REPAIR_RESET;

	repaired->state = LINK_CLOSING;
	list_for_each (struct usb_link, link, &links, link)
		if (link == repaired || (was_reset && link->native == repaired->native))
			link->repair = USB_REPAIR_NONE;
}

static void end_work(struct usb_link *link)
{
	wake_links_of(link->native);
	if (link->state == LINK_PROBING)
		on_probed(link);
	else
		on_repaired(link);
}

static void on_thread_ended(evutil_socket_t fd, short what, void *data)
{
	struct usb_link *link = data;

	pthread_join(link->thread, NULL);
	close(fd);
	end_work(link);
}

static int start_thread(struct usb_link *link)
{
	int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	pthread_attr_t attributes;
	sigset_t all, previous;
	int r;

	if (fd < 0)
		return -errno;
	event_assign(&link->thread_ended, loop_base(), fd, EV_READ, on_thread_ended, link);
	pthread_attr_init(&attributes);
	pthread_attr_setstacksize(&attributes, THREAD_STACK_SIZE);
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &previous);
	r = pthread_create(&link->thread, &attributes, run_thread, link);
	pthread_sigmask(SIG_SETMASK, &previous, NULL);
	pthread_attr_destroy(&attributes);
	if (r != 0)
		close(fd);
	else
		event_add(&link->thread_ended, NULL);
	return -r;
}

static void start_work(struct usb_link *link, enum link_state work)
{
	int r;

	link->state = work;
	r = start_thread(link);
	if (r < 0) {
		link->node = r;
		end_work(link);
	}
}

static bool is_drained(const struct usb_link *link)
{
	for (size_t kind = 0; kind < USB_PIPE_KINDS; kind++)
		if (link->pipes[kind] && usb_pipe_is_busy(link->pipes[kind]))
			return false;
	return link->state == LINK_CLOSING || link->state == LINK_WAITING;
}

static bool device_is_drained(const libusb_device *native)
{
	list_for_each (struct usb_link, link, &links, link)
		if (link->native == native && !is_drained(link))
			return false;
	return true;
}

static bool is_first_for_interface(const struct usb_link *subject)
{
	list_for_each (struct usb_link, link, &links, link)
		if (link->native == subject->native &&
		    link->interface.number == subject->interface.number)
			return link == subject;
	return false;
}

static void finish_closing(struct usb_link *link)
{
	const struct usb_link_listener *listener = link->listener;
	void *owner = link->owner;

	link_free(link);
	if (owner)
		listener->closed(owner);
}

static void on_progress(void *data)
{
	struct usb_link *link = data;

	if (!is_drained(link))
		return;
	if (repair_is_due(link->native)) {
		list_for_each (struct usb_link, due, &links, link)
			if (due->native == link->native && due->repair != USB_REPAIR_NONE &&
			    device_is_drained(link->native))
				start_work(due, LINK_REPAIRING);
	} else if (link->state == LINK_CLOSING || !link->owner) {
		finish_closing(link);
	} else if (is_first_for_interface(link)) {
		start_work(link, LINK_PROBING);
	}
}

struct usb_link *usb_link_open(const struct usb_device *device,
                               const struct usb_interface *interface,
                               const struct usb_link_listener *listener, void *owner)
{
	struct usb_link *link = calloc(1, sizeof(*link));

	if (!link)
		return NULL;
	link->native = libusb_ref_device(device->native);
	link->interface = *interface;
	link->listener = listener;
	link->owner = owner;
	list_append(&links, &link->link);
	timer_init(&link->progress, on_progress, link);
	timer_soon(&link->progress);
	return link;
}

void usb_link_close(struct usb_link *link, enum usb_repair repair)
{
	link->state = LINK_CLOSING;
	link->repair = repair;
	for (size_t kind = 0; kind < USB_PIPE_KINDS; kind++)
		if (link->pipes[kind])
			usb_pipe_cancel(link->pipes[kind]);
	timer_soon(&link->progress);
	if (repair == USB_REPAIR_NONE)
		return;
	list_for_each (struct usb_link, other, &links, link)
		if (other->native == link->native && other->state == LINK_OPEN)
			other->listener->in_the_way(other->owner, repair);
}

void usb_link_disown(struct usb_link *link)
{
	link->owner = NULL;
	if (link->state == LINK_OPEN)
		usb_link_close(link, USB_REPAIR_NONE);
	timer_soon(&link->progress);
}

bool usb_links_are_closed(void)
{
	return list_empty(&links);
}
