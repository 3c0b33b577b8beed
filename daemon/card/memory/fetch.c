/*
 * Reading a range, and telling its bytes from an idle line.
 *
 * The contacts can open while the reader's switch stays closed. The rest of that reply is then FF,
 * with the status 90 00, and so is every later reply of a chip that acknowledges nothing. So a run
 * of FF at the end of a reply is believed only if it reads the same again, and the card then proves
 * its contact with a byte that is not FF, or with an acknowledgement.
 */
#include "card/memory/family.h"
#include "card/memory/identify.h"

#include <string.h>

#define HEADER_SIZE 4
/*
 * A longer read has only its last piece checked. Checking each piece would double the time for a
 * large blank chip, and such a chip acknowledges, so its loss shows at the next piece.
 */
#define DOUBTED_SIZE_MAX 2048

static memory_step fetch_piece, take_piece, compare_tail, next_piece;
static memory_step ask_witness, hear_witness;

static enum step send_read(struct memory_operation *op, uint32_t address, uint32_t size,
                           memory_step *then)
{
	struct instruction instruction = memory_locate(op, INS_READ, NATIVE_READ, address);
	uint32_t bank_size = op->family->bank_size;

	instruction.reply_size = smaller(size, op->card->power.memory.max_read);
	if (bank_size)
		instruction.reply_size =
			smaller(instruction.reply_size, bank_size - address % bank_size);
	return memory_send(op, instruction, then);
}

/* How many bytes at the end of the last read are idle. */
static size_t idle_tail(const struct memory_operation *op)
{
	size_t size = op->reply.least_size;

	while (size > 0 && op->reply.data[size - 1] == IDLE_BYTE)
		size--;
	return op->reply.least_size - size;
}

/*
 * On a chip that acknowledges, FF is not checked here: the next command shows a lost contact.
 * memory_fetch_image() does check, because its read may be the operation's last command.
 */
enum step memory_fetch(struct memory_operation *op, uint32_t address, uint32_t size, uint8_t *to,
                       memory_step *then)
{
	op->reading =
		(struct memory_reading){ address, size, to, .doubts = !op->family->acknowledges };
	return memory_call(op, fetch_piece, then);
}

enum step memory_glance(struct memory_operation *op, uint32_t address, uint32_t size, uint8_t *to,
                        memory_step *then)
{
	op->reading = (struct memory_reading){ address, size, to };
	return memory_call(op, fetch_piece, then);
}

enum step memory_fetch_image(struct memory_operation *op)
{
	op->reading = (struct memory_reading){ op->request.offset, op->request.size, op->image,
		                               .shows_progress = true, .doubts = true };
	return fetch_piece(op);
}

enum step memory_glance_at_image(struct memory_operation *op)
{
	op->reading = (struct memory_reading){ op->request.offset, op->request.size, op->image,
		                               .shows_progress = true };
	return fetch_piece(op);
}

static enum step fetch_piece(struct memory_operation *op)
{
	return send_read(op, op->reading.address, op->reading.left, take_piece);
}

static enum step take_piece(struct memory_operation *op)
{
	struct operation *operation = &op->operation;
	size_t size = op->reply.least_size, tail = idle_tail(op);

	memcpy(op->reading.to, op->reply.data, size);
	op->reading.to += size;
	op->reading.address += size;
	op->reading.left -= size;
	if (op->reading.shows_progress)
		operation->progress_done =
			smaller(operation->progress_done + size, operation->progress_total);

	op->contact_shown = tail == 0;
	if (op->contact_shown || !op->reading.doubts ||
	    (op->reading.left && op->request.size > DOUBTED_SIZE_MAX))
		return next_piece(op);
	return send_read(op, op->reading.address - tail, tail, compare_tail);
}

static enum step compare_tail(struct memory_operation *op)
{
	if (idle_tail(op) < op->reply.least_size)
		return memory_fail_contact(op);
	op->contact_shown = op->family->acknowledges;
	return memory_call(op, memory_prove_contact, next_piece);
}

static enum step next_piece(struct memory_operation *op)
{
	return op->reading.left ? fetch_piece(op) : memory_return(op);
}

/* ---- The proof of contact ---- */

enum step memory_prove_contact(struct memory_operation *op)
{
	op->witness = 0;
	return op->contact_shown ? memory_return(op) : ask_witness(op);
}

static enum step ask_witness(struct memory_operation *op)
{
	return send_read(op, op->witness, op->witness ? op->chip->size - op->witness : HEADER_SIZE,
	                 hear_witness);
}

/*
 * A header that reads as FF shows a lost contact, unless the header may really be blank. In that
 * case the rest of the chip is searched for a byte that is not FF.
 */
static enum step hear_witness(struct memory_operation *op)
{
	op->contact_shown = op->family->acknowledges || idle_tail(op) < op->reply.least_size;
	if (op->contact_shown)
		return memory_return(op);
	if (atr_shows_header(&op->card->atr) && !op->card->power.memory.header_changed)
		return memory_fail_contact(op);
	op->witness += op->reply.least_size;
	if (op->witness < op->chip->size)
		return ask_witness(op);
	return memory_fail(op, ERROR_CARD_MUTE,
	                   "the card shows nothing but FF: it has lost contact, is no %s, or is "
	                   "erased to its last byte; insert it again",
	                   op->chip->name);
}

/* The chip has lost its power, and with it any code. The reset tells the clients so. */
enum step memory_fail_contact(struct memory_operation *op)
{
	op->operation.needs_reset = true;
	return memory_fail(op, ERROR_CARD_MUTE,
	                   "the card has lost contact; insert it again, or clean its contacts");
}
