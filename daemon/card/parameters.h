/* The operation that reads, or resets, the reader's protocol parameters for a card. */
#pragma once

#include "card/card.h"

struct parameters_query {
	struct operation operation;
	struct card *card;
	bool reset;
	enum protocol protocol;
	uint8_t data[7];
	size_t size;
};

void parameters_query_init(struct parameters_query *query, struct card *card, bool reset);
