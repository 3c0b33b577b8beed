/* Keeps what a slot has learnt about its card. */
#include "card/card.h"

#include "card/rate.h"

void card_init(struct card *card, const struct reader_traits *reader, unsigned slot_index,
               bool probably_same)
{
	*card = (struct card){
		.reader = reader,
		.slot_index = slot_index,
		.fallback = probably_same ? card->fallback : (struct fallback){ 0 },
		.suspect = card->suspect,
	};
}

void card_step_down(struct card *card, uint8_t fidi)
{
	/* A reader that negotiates by itself runs either the rate that it chose or the default. */
	card->fallback.max_d = card->reader->can_stay_slow ? 1 : rate_step_down(fidi);
}
