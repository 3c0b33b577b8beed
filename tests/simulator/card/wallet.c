/* Hands out cards with rising serial numbers, and keeps removed ones for another insertion. */
#include "card/wallet.h"

static GQueue removed;
static uint32_t last_serial;

struct card *wallet_find(const char *serial)
{
	guint64 number;

	if (!g_ascii_string_to_unsigned(serial, 10, 0, UINT32_MAX, &number, NULL))
		return NULL;
	for (GList *link = removed.head; link; link = link->next)
		if (((struct card *)link->data)->serial == number)
			return link->data;
	return NULL;
}

static struct card *make_card(const char *description, char **error)
{
	g_autoptr(Spec) spec = spec_parse(description);

	if (!g_ascii_isdigit(description[0]))
		return card_new(spec, last_serial + 1, error);
	set_error(error, "card %s is not among the last %d removed", description, WALLET_SIZE);
	return NULL;
}

struct card *wallet_take(const char *description, char **error)
{
	struct card *card = wallet_find(description);

	if (card) {
		wallet_withdraw(card);
		return card;
	}
	card = make_card(description, error);
	last_serial += card != NULL;
	return card;
}

bool wallet_can_supply(const char *description, char **error)
{
	struct card *card;

	if (wallet_find(description))
		return true;
	card = make_card(description, error);
	if (!card)
		return false;
	card_free(card);
	return true;
}

void wallet_put(struct card *card)
{
	g_queue_push_head(&removed, card);
	if (removed.length > WALLET_SIZE)
		card_free(g_queue_pop_tail(&removed));
}

void wallet_withdraw(struct card *card)
{
	g_queue_remove(&removed, card);
}

void wallet_empty(void)
{
	g_queue_clear_full(&removed, (GDestroyNotify)card_free);
}
