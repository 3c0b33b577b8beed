/*
 * Of several readers with one ID, the first keeps the name, so that plugging in a twin never sends
 * a program to another card. A reader that has gone is remembered, since its events outlive it.
 */
#include "config/ports.h"

#include <stdio.h>
#include <string.h>

#include "base/list.h"

static struct port {
	char name[SLOT_NAME_SIZE];
	char id[sizeof("072f:90cc")];
	bool present;
	bool owns_id;
} ports[64];

static struct port *find(const char *name, size_t length)
{
	for (struct port *port = ports; port < ports + ARRAY_SIZE(ports) && *port->name; port++)
		if (strncmp(port->name, name, length) == 0 && !port->name[length])
			return port;
	return NULL;
}

/* The port's own entry, else an unused one, else that of a reader that has gone. */
static struct port *find_room(const char *name)
{
	struct port *room = find(name, strlen(name));

	for (size_t i = 0; !room && i < ARRAY_SIZE(ports); i++)
		if (!*ports[i].name)
			room = &ports[i];
	for (size_t i = 0; !room && i < ARRAY_SIZE(ports); i++)
		if (!ports[i].present)
			room = &ports[i];
	return room;
}

void ports_note_arrival(const char *name, uint16_t vendor_id, uint16_t product_id)
{
	struct port *port = find_room(name);

	if (!port)
		return;
	*port = (struct port){ .present = true, .owns_id = true };
	snprintf(port->name, sizeof(port->name), "%s", name);
	snprintf(port->id, sizeof(port->id), "%04x:%04x", vendor_id, product_id);
	for (struct port *twin = ports; twin < ports + ARRAY_SIZE(ports); twin++) {
		if (twin == port || !twin->owns_id || strcmp(twin->id, port->id) != 0)
			continue;
		twin->owns_id = twin->present;
		port->owns_id = !twin->present;
	}
}

void ports_note_departure(const char *name)
{
	struct port *port = find(name, strlen(name));

	if (port)
		port->present = false;
}

bool ports_name_by_id(const char *slot, char name[SLOT_NAME_SIZE])
{
	size_t length = strcspn(slot, "/");
	const struct port *port = find(slot, length);

	*name = '\0';
	if (port)
		snprintf(name, SLOT_NAME_SIZE, "%s%.8s", port->id, slot + length);
	return port && port->owns_id;
}
