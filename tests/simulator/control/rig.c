/* The readers on the bus: plugging, unplugging and finding them. */
#include "control/rig.h"

#include "base/loop.h"
#include "base/record.h"
#include "card/wallet.h"
#include "control/seats.h"
#include "usb/bus.h"
#include "usb/testbed.h"

static struct reader *reader_at(const GList *link)
{
	return ((struct usb_device *)link->data)->context;
}

static struct reader *find_on_port(unsigned port)
{
	for (const GList *link = bus_devices(); link; link = link->next)
		if (reader_at(link)->usb.port == port && !reader_at(link)->replaced)
			return reader_at(link);
	return NULL;
}

struct reader *rig_find(unsigned port, char **error)
{
	struct reader *reader = NULL;
	unsigned count = 0;

	for (const GList *link = bus_devices(); link; link = link->next) {
		if (reader_at(link)->replaced || (port && reader_at(link)->usb.port != port))
			continue;
		reader = reader_at(link);
		count++;
	}
	if (count == 1)
		return reader;
	if (port)
		set_error(error, "no reader is on port 1-%u", port);
	else
		set_error(error,
		          count ? "several readers are plugged in; name one, as in 1-1 or 1-1/0"
		                : "no reader is plugged in");
	return NULL;
}

struct card *rig_find_card(const char *serial, char **error)
{
	struct card *card = wallet_find(serial);
	guint64 number = 0;

	g_ascii_string_to_unsigned(serial, 10, 1, UINT32_MAX, &number, NULL);
	for (const GList *link = bus_devices(); link; link = link->next) {
		const struct reader *reader = reader_at(link);

		for (unsigned i = 0; i < reader->slot_count; i++) {
			struct card *owner = seat_owner(&reader->slots[i]);

			if (owner && owner->serial == number)
				card = owner;
		}
	}
	if (!card)
		set_error(error, "card %s is neither in a slot nor among the last %d removed",
		          serial, WALLET_SIZE);
	return card;
}

static bool insert_cards(struct reader *reader, char **cards, char **error)
{
	if (g_strv_length(cards) > reader->slot_count)
		return set_error(error, "%s has only %u slot(s)", reader->description,
		                 reader->slot_count);
	for (unsigned i = 0; cards[i]; i++) {
		struct card *card = *cards[i] ? wallet_take(cards[i], error) : NULL;

		if (card)
			seat_card(&reader->slots[i], card);
		else if (*cards[i])
			return false;
	}
	return true;
}

static struct reader *add_reader(unsigned port, const char *description, char **error)
{
	struct reader *reader = reader_new(description, error);

	if (!reader)
		return NULL;
	reader_set_port(reader, port);
	if (port <= PORT_MAX && bus_add(&reader->usb))
		return reader;
	set_error(error, "the bus is full; unplug a reader");
	reader_free(reader);
	return NULL;
}

static void announce(struct reader *reader)
{
	RECORD("plug", reader->usb.name, "{si}", "address", reader->usb.address);
	testbed_add(&reader->usb);
}

struct reader *rig_plug(unsigned port, const char *description, char **cards, char **error)
{
	struct reader *reader;

	if (find_on_port(port)) {
		set_error(error, "port 1-%u is taken; unplug it first", port);
		return NULL;
	}
	while (port == 0 || find_on_port(port))
		port++;
	reader = add_reader(port, description, error);
	if (!reader)
		return NULL;
	if (!insert_cards(reader, cards, error)) {
		seats_release(port);
		bus_remove(&reader->usb);
		reader_free(reader);
		return NULL;
	}
	announce(reader);
	return reader;
}

static void remove_device(struct reader *reader)
{
	RECORD("unplug", reader->usb.name, "{si}", "address", reader->usb.address);
	bus_remove(&reader->usb);
	usb_device_disconnect(&reader->usb);
	testbed_remove(&reader->usb, reader->replaced);
	reader_free(reader);
}

static void remove_reader(struct reader *reader)
{
	if (!reader->replaced)
		seats_release(reader->usb.port);
	remove_device(reader);
}

void rig_unplug(struct reader *reader)
{
	unsigned port = reader->usb.port;

	for (const GList *link = bus_devices(), *next; link; link = next) {
		next = link->next;
		if (reader_at(link)->usb.port == port)
			remove_reader(reader_at(link));
	}
}

void rig_sever(struct reader *reader, int linger_ms)
{
	reader_forget(reader);
	usb_device_sever(&reader->usb);
	timer_start(reader->departure_timer, linger_ms * INT64_C(1000));
}

struct reader *rig_replug(struct reader *old, int overlap_ms, char **error)
{
	struct reader *reader = add_reader(old->usb.port, old->description, error);

	if (!reader)
		return NULL;
	reader_forget(old);
	for (unsigned i = 0; i < old->slot_count; i++)
		if (old->slots[i].card)
			slot_insert(&reader->slots[i], g_steal_pointer(&old->slots[i].card));
	if (overlap_ms == NO_OVERLAP) {
		remove_device(old);
	} else {
		old->replaced = true;
		rig_sever(old, overlap_ms);
	}
	announce(reader);
	return reader;
}

void rig_settle(void)
{
	for (const GList *link = bus_devices(), *next; link; link = next) {
		next = link->next;
		for (unsigned i = 0; !reader_at(link)->replaced && i < reader_at(link)->slot_count;
		     i++)
			seat_settle(&reader_at(link)->slots[i]);
		if (reader_at(link)->leaving)
			remove_reader(reader_at(link));
		else
			usb_device_flush(link->data);
	}
}

void rig_clear(void)
{
	while (bus_devices())
		remove_reader(reader_at(bus_devices()));
	faults_clear(0);
	wallet_empty();
}
