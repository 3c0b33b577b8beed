/* Slots that are kept for a card whose emulator is not connected. */
#include "control/seats.h"

#include "card/wallet.h"

/* A seat belongs to the port, so that it outlasts a replug. */
struct seat {
	unsigned port, index;
	struct card *card;
};

static GList *seats;

static struct seat *seat_at(const struct slot *slot)
{
	for (GList *link = seats; link; link = link->next) {
		struct seat *seat = link->data;

		if (seat->port == slot->reader->usb.port && seat->index == slot->index)
			return seat;
	}
	return NULL;
}

static struct card *seat_free(struct seat *seat)
{
	struct card *card = seat->card;

	seats = g_list_remove(seats, seat);
	g_free(seat);
	return card;
}

void seat_card(struct slot *slot, struct card *card)
{
	struct seat seat = { slot->reader->usb.port, slot->index, card };

	if (card_is_absent(card))
		seats = g_list_prepend(seats, g_memdup2(&seat, sizeof(seat)));
	else
		slot_insert(slot, card);
}

struct card *seat_owner(const struct slot *slot)
{
	const struct seat *seat = seat_at(slot);

	return seat ? seat->card : slot->card;
}

void seat_vacate(struct slot *slot)
{
	struct seat *seat = seat_at(slot);

	if (seat)
		wallet_put(seat_free(seat));
	slot_remove(slot);
}

void seat_settle(struct slot *slot)
{
	struct seat *seat = seat_at(slot);
	struct card *card = slot->card;

	if (card && seat) {
		/* The fault `swap` has given the slot to another card. */
		wallet_put(seat_free(seat));
	} else if (card && card_is_absent(card)) {
		slot_remove(slot);
		wallet_withdraw(card);
		seat_card(slot, card);
	} else if (seat && !card_is_absent(seat->card)) {
		slot_insert(slot, seat_free(seat));
	}
}

void seats_release(unsigned port)
{
	for (GList *link = seats, *next; link; link = next) {
		next = link->next;
		if (((struct seat *)link->data)->port == port)
			wallet_put(seat_free(link->data));
	}
}
