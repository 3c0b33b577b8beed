/* Behaves as usb/link.h promises, and checks that the daemon uses it correctly. */
#include "fake-usb.h"

#include <string.h>

#include "base/loop.h"
#include "fuzz.h"

struct usb_pipe {
	usb_pipe_callback *callback;
	void *owner;
	bool busy;
	bool reads;
	size_t size;
	size_t capacity;
	uint8_t buffer[];
};

struct usb_link {
	struct usb_pipe *pipes[USB_PIPE_KINDS];
	struct timer progress;
	const struct usb_link_listener *listener;
	void *owner;
};

unsigned fake_usb_opens, fake_usb_resets;

static const struct usb_listener *listener;
static struct usb_device *plugged;
static struct usb_link *open_link;
static unsigned link_count;

int usb_bus_start(const struct usb_listener *new_listener)
{
	listener = new_listener;
	return 0;
}

void fake_usb_plug(struct usb_device *device)
{
	plugged = device;
	listener->arrived(device);
}

void fake_usb_unplug(void)
{
	if (plugged)
		listener->left(plugged);
	plugged = NULL;
}

void usb_bus_withdraw(void)
{
	fake_usb_unplug();
}

void usb_bus_stop(void)
{
}

void usb_bus_visit(void (*visit)(struct usb_device *device))
{
	if (plugged)
		visit(plugged);
}

void usb_device_read_text(const struct usb_device *device, const struct usb_interface *interface,
                          const char *attribute, char *text, size_t capacity)
{
	snprintf(text, capacity, "%s", attribute);
}

bool usb_device_find_kernel_driver(const struct usb_device *device,
                                   const struct usb_interface *interface, char *name,
                                   size_t capacity)
{
	return false;
}

static void on_progress(void *data)
{
	struct usb_link *link = data;

	if (link == open_link) {
		link->listener->opened(link->owner, 0);
		return;
	}
	for (size_t kind = 0; kind < USB_PIPE_KINDS; kind++)
		free(link->pipes[kind]);
	link_count--;
	if (link->owner)
		link->listener->closed(link->owner);
	free(link);
}

struct usb_link *usb_link_open(const struct usb_device *device,
                               const struct usb_interface *interface,
                               const struct usb_link_listener *link_listener, void *owner)
{
	require(!open_link);
	open_link = calloc(1, sizeof(*open_link));
	require(open_link);
	open_link->listener = link_listener;
	open_link->owner = owner;
	timer_init(&open_link->progress, on_progress, open_link);
	timer_soon(&open_link->progress);
	link_count++;
	fake_usb_opens++;
	return open_link;
}

void usb_link_close(struct usb_link *link, enum usb_repair repair)
{
	require(link == open_link);
	open_link = NULL;
	fake_usb_resets += repair == USB_REPAIR_RESET;
	timer_soon(&link->progress);
}

void usb_link_disown(struct usb_link *link)
{
	link->owner = NULL;
	if (link == open_link)
		usb_link_close(link, USB_REPAIR_NONE);
}

bool usb_links_are_closed(void)
{
	return link_count == 0;
}

struct usb_pipe *usb_pipe_new(struct usb_link *link, enum usb_pipe_kind kind, size_t capacity,
                              usb_pipe_callback *callback, void *owner)
{
	struct usb_pipe *pipe = calloc(1, sizeof(*pipe) + capacity);

	require(pipe && !link->pipes[kind]);
	pipe->callback = callback;
	pipe->owner = owner;
	pipe->capacity = capacity;
	link->pipes[kind] = pipe;
	return pipe;
}

void usb_pipe_pace(struct usb_pipe *pipe, unsigned pause_ms)
{
}

uint8_t *usb_pipe_buffer(struct usb_pipe *pipe)
{
	return pipe->buffer;
}

bool usb_pipe_is_busy(const struct usb_pipe *pipe)
{
	return pipe->busy;
}

static int submit(struct usb_pipe *pipe, bool reads, size_t size)
{
	require(!pipe->busy && size <= pipe->capacity);
	pipe->busy = true;
	pipe->reads = reads;
	pipe->size = size;
	return 0;
}

int usb_pipe_write(struct usb_pipe *pipe, size_t size)
{
	return submit(pipe, false, size);
}

int usb_pipe_read(struct usb_pipe *pipe)
{
	return pipe->busy ? 0 : submit(pipe, true, pipe->capacity);
}

int usb_pipe_control(struct usb_pipe *pipe, struct usb_setup setup, size_t size)
{
	return submit(pipe, setup.request_type & 0x80, size);
}

/* A real transfer may also end before the cancellation reaches it. */
void usb_pipe_cancel(struct usb_pipe *pipe)
{
}

static struct usb_pipe *busy_pipe(enum usb_pipe_kind kind)
{
	struct usb_pipe *pipe = open_link ? open_link->pipes[kind] : NULL;

	return pipe && pipe->busy ? pipe : NULL;
}

const uint8_t *fake_usb_peek(enum usb_pipe_kind kind, size_t *ret_size)
{
	const struct usb_pipe *pipe = busy_pipe(kind);

	if (!pipe || pipe->reads)
		return NULL;
	*ret_size = pipe->size;
	return pipe->buffer;
}

bool fake_usb_complete(enum usb_pipe_kind kind, int error, const uint8_t *data, size_t size)
{
	struct usb_pipe *pipe = busy_pipe(kind);
	uint8_t *exact;

	if (!pipe)
		return false;
	/* In the pipe's own buffer, a read past the data would go unnoticed. */
	size = size < pipe->size ? size : pipe->size;
	exact = malloc(size ? size : 1);
	require(exact);
	if (size > 0)
		memcpy(exact, data, size);
	pipe->busy = false;
	pipe->callback(pipe->owner, error, size ? exact : exact + 1, size);
	free(exact);
	return true;
}
