/* What the SLE4404 and AT88SC10x share: bits that are written singly and erased by the word. */
#include "bit-serial.h"

#define ACCESS_CODE_TRIES 4

/* Hidden bits read as 1, so a hidden zone looks erased. */
static uint8_t visible_byte(const struct memory_card *card, rights_function rights, size_t address)
{
	address %= card->part->size;
	return rights(card, address) & MAY_READ ? card->cells[address] : 0xFF;
}

void serial_read(const struct memory_card *card, rights_function rights,
                 const struct command *command, struct memory_reply *reply)
{
	for (size_t i = 0; i < command->length; i++)
		reply_append(reply, visible_byte(card, rights, command->p2 + i));
}

/* Rights are checked for each bit, because clearing one bit can forbid writing the next. */
void serial_write_byte(struct memory_card *card, rights_function rights, size_t address,
                       uint8_t value)
{
	address %= card->part->size;
	for (unsigned bit = 0; bit < 8; bit++)
		if (!(value >> bit & 1) && (rights(card, address) & MAY_WRITE))
			cell_clear_bit(card, address * 8 + bit);
}

void serial_erase_word(struct memory_card *card, rights_function rights, size_t address)
{
	address %= card->part->size;
	if (rights(card, address) & MAY_ERASE)
		cells_fill(card, address - address % WORD_LENGTH, WORD_LENGTH, 0xFF);
}

/* The reader trusts the caller: it spends the first 1 among the P1 bits that follow the code. */
bool serial_present(struct memory_card *card, rights_function rights, const struct command *command,
                    struct presentation *presentation)
{
	size_t size = card->part->size;

	*presentation = (struct presentation){ command->p2 % size, command->length, true };
	for (size_t i = 0; i < command->length; i++)
		if (card->cells[(command->p2 + i) % size] != command->data[i])
			presentation->matched = false;

	for (unsigned bit = 0; bit < command->p1; bit++) {
		size_t address = (command->p2 + command->length + bit / 8) % size;
		uint8_t before = card->cells[address];

		if (visible_byte(card, rights, address) >> bit % 8 & 1) {
			serial_write_byte(card, rights, address, ~(1U << bit % 8) & 0xFF);
			presentation->paid = card->cells[address] != before;
			presentation->paid_bit = bit;
			return true;
		}
	}
	return command->p1 == 0;
}

/* An unlocked chip lets the counter be erased, so after a right code a wrong one looks right. */
void serial_verify_access_code(struct memory_card *card, const struct presentation *presentation)
{
	if (presentation->length != WORD_LENGTH)
		return;
	if (presentation->matched && presentation->paid &&
	    presentation->paid_bit < ACCESS_CODE_TRIES)
		card->session.verified = true;
	if (card->session.verified)
		cells_fill(card, presentation->address + WORD_LENGTH, WORD_LENGTH, 0xFF);
}
