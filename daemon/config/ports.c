/*
 * A name that two readers match names neither of them, so that no program reaches the wrong card.
 * - A reader in a transaction keeps its name until it is free, so that plugging in a second reader
 *   of its kind ends no payment.
 * - A reader that has gone keeps its name until another takes it, since its events outlive it.
 */
#include "config/ports.h"

#include <stdio.h>
#include <string.h>

#include "base/loop.h"

#define PORTS_MAX 128
#define HELD_RECHECK_MS 250

static struct port {
	char name[SLOT_NAME_SIZE];
	bool present;
	struct moving_names names;
	bool owns[MOVING_NAME_COUNT];
} ports[PORTS_MAX];
static size_t port_count;

static const struct ports_listener *listener;
static struct timer settling;

static struct port *find(const char *name, size_t length)
{
	for (struct port *port = ports; port < ports + port_count; port++)
		if (strncmp(port->name, name, length) == 0 && !port->name[length])
			return port;
	return NULL;
}

/* The port's own entry, else an unused one, else that of a reader that has gone. */
static struct port *find_room(const char *name)
{
	struct port *own = find(name, strlen(name));

	if (own || port_count < PORTS_MAX)
		return own ? own : &ports[port_count++];
	for (struct port *port = ports; port < ports + port_count; port++)
		if (!port->present)
			return port;
	return NULL;
}

unsigned ports_count_matches(const char *name, size_t length)
{
	unsigned count = 0;

	for (struct port *port = ports; port < ports + port_count; port++)
		for (enum moving_name kind = 0; kind < MOVING_NAME_COUNT; kind++)
			count += port->present && length > 0 &&
			         strlen(port->names.of[kind]) == length &&
			         strncasecmp(port->names.of[kind], name, length) == 0;
	return count;
}

static bool deserves(const struct port *port, enum moving_name kind)
{
	const char *name = port->names.of[kind];
	unsigned count = ports_count_matches(name, strlen(name));

	return port->present ? count == 1 : count == 0 && port->owns[kind];
}

static void settle_name(struct port *port, enum moving_name kind)
{
	bool tell = listener && port->present;

	if (port->owns[kind] == deserves(port, kind))
		return;
	if (tell && port->owns[kind] && listener->is_held(port->name)) {
		timer_start(&settling, HELD_RECHECK_MS);
		return;
	}
	if (tell)
		listener->names_will_change();
	port->owns[kind] = !port->owns[kind];
	if (tell)
		listener->names_changed();
}

static void settle(void *unused)
{
	for (struct port *port = ports; port < ports + port_count; port++)
		for (enum moving_name kind = 0; kind < MOVING_NAME_COUNT; kind++)
			settle_name(port, kind);
}

static void settle_soon(void)
{
	if (listener)
		timer_soon(&settling);
	else
		settle(NULL);
}

void ports_listen(const struct ports_listener *new_listener)
{
	if (listener)
		timer_stop(&settling);
	listener = new_listener;
	if (listener)
		timer_init(&settling, settle, NULL);
}

void ports_note_reader(const char *name, uint16_t vendor_id, uint16_t product_id,
                       const char *serial)
{
	struct port *port = find_room(name);
	struct moving_names names = moving_names_make(vendor_id, product_id, serial);

	/* A reader with several interfaces arrives once for each. */
	if (!port || (port->present && memcmp(&port->names, &names, sizeof(names)) == 0))
		return;
	*port = (struct port){ .present = true, .names = names };
	snprintf(port->name, sizeof(port->name), "%s", name);
	for (enum moving_name kind = 0; kind < MOVING_NAME_COUNT; kind++)
		port->owns[kind] = deserves(port, kind);
	settle_soon();
}

void ports_note_departure(const char *name)
{
	struct port *port = find(name, strlen(name));

	if (port)
		port->present = false;
	settle_soon();
}

bool ports_name_slot(const char *slot, enum moving_name kind, char name[SUBJECT_SIZE])
{
	size_t length = strcspn(slot, "/");
	const struct port *port = find(slot, length);

	*name = '\0';
	if (!port || !*port->names.of[kind])
		return false;
	snprintf(name, SUBJECT_SIZE, "%.87s%.8s", port->names.of[kind], slot + length);
	return port->owns[kind];
}
