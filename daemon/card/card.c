/* Starts the record of a newly inserted card. */
#include "card/card.h"

void card_init(struct card *card, const struct reader_traits *reader, unsigned slot_index,
               bool probably_same)
{
	*card = (struct card){
		.reader = reader,
		.slot_index = slot_index,
		.fallback = probably_same ? card->fallback : FALLBACK_NONE,
	};
}
