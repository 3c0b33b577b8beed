/* Carrying a command's data to the card and back, as a TPDU or as a whole APDU. */
#include "reader/exchange.h"

#include "base/record.h"
#include "card/t0.h"
#include "reader/line.h"
#include "reader/model.h"

#define T1_FRAMING (T1_PROLOGUE_SIZE + 1)

/* Moves the card's totals to the reader's. */
static void collect_executions(struct slot *slot, uint64_t executed_before)
{
	slot->reader->counters.values[COUNT_APDUS] += slot->card->executed - executed_before;
	if (!slot->card->memory)
		line_count_payload(slot, slot->card->executed_bytes);
	slot->card->executed_bytes = 0;
}

/* A card that asks for time without end, where the reader and not the host hears it. */
static void relay_waiting(struct command *command)
{
	command->time_extensions = command->slot->card->wtx_count;
	if (command->fault.kind == FAULT_ENDLESS_WTX) {
		command->fault.kind = FAULT_ENDLESS_TIME_EXTENSIONS;
		command->fault.value = 20;
	}
}

static enum slot_result send_t0(struct command *command, const GByteArray *tpdu, bool drop_le)
{
	struct slot *slot = command->slot;
	size_t length = tpdu->len;

	if (drop_le && length > T0_HEADER_SIZE + 1 && t0_is_tpdu(tpdu->data, length - 1))
		length--;
	if (!t0_is_tpdu(tpdu->data, length)) {
		violation(slot->name, "t0-bad-tpdu", "%zu bytes are not a header and P3 bytes",
		          length);
		return SLOT_BAD_LENGTH;
	}
	t0_receive(slot->card, tpdu->data, length, command->reply);
	if (card_owes_reply(slot->card))
		return SLOT_WAITING;
	/* The card acknowledges the header with a procedure byte before data goes either way. */
	line_count_exchange(slot, MAX(length, T0_HEADER_SIZE),
	                    command->reply->len +
	                            (length > T0_HEADER_SIZE || command->reply->len > 2));
	relay_waiting(command);
	return SLOT_OK;
}

static void send_own_ifsd(struct slot *slot)
{
	if (slot->ifsd_sent)
		return;
	slot->ifsd_sent = true;
	slot->card->t1.ifsd = slot->abilities->max_ifsd;
	line_count_exchange(slot, T1_FRAMING + 1, T1_FRAMING + 1);
}

static enum t1_mischief mischief_of(const struct fault *fault)
{
	switch (fault->kind) {
	case FAULT_GARBLED:
		return fault->before ? T1_GARBLE_INPUT : T1_GARBLE_OUTPUT;
	case FAULT_WRONG_SEQUENCE_BIT:
		return T1_WRONG_SEQUENCE;
	case FAULT_ENDLESS_WTX:
		return T1_ASK_FOR_TIME;
	default:
		return T1_BEHAVE;
	}
}

static enum slot_result send_t1(struct command *command, const GByteArray *block, unsigned bwi)
{
	struct slot *slot = command->slot;
	const struct abilities *abilities = slot->abilities;
	unsigned ifsd = t1_ifs_request(block->data, block->len);
	unsigned multiplier = t1_wtx_response(block->data, block->len);

	if (abilities->features & FEATURE_AUTO_IFSD)
		send_own_ifsd(slot);
	if (ifsd > abilities->max_ifsd)
		violation(slot->name, "ifsd-too-large", "an IFSD of %u, where the reader takes %u",
		          ifsd, abilities->max_ifsd);

	slot->card->t1.mischief = mischief_of(&command->fault);
	t1_receive(slot->card, block->data, block->len, command->reply);
	if (!card_owes_reply(slot->card))
		line_count_exchange(slot, block->len, command->reply->len);

	if (multiplier > MAX(bwi, 1)) {
		violation(slot->name, "wtx-not-passed-on",
		          "bBWI is %u, but the card was granted %u", bwi, multiplier);
		return SLOT_MUTE;
	}
	if (card_owes_reply(slot->card))
		return SLOT_WAITING;
	return command->reply->data[2] > abilities->max_ifsd ? SLOT_OVERRUN : SLOT_OK;
}

enum slot_result exchange_tpdu(struct command *command, const GByteArray *tpdu, unsigned bwi)
{
	struct slot *slot = command->slot;
	uint64_t executed = slot->card->executed;
	enum slot_result result = line_check(slot);

	if (result != SLOT_OK)
		return result;
	if (slot->card->protocol == 1)
		result = send_t1(command, tpdu, bwi);
	else
		result = send_t0(command, tpdu, slot->reader->model->drops_le);
	collect_executions(slot, executed);
	return result;
}

/* The reader's own T=1 is not simulated block by block, but its blocks are counted. */
static void count_blocks(struct slot *slot, size_t sent, size_t received)
{
	const struct t1 *t1 = &slot->card->t1;
	size_t framing = T1_FRAMING + slot->card->atr.crc;

	for (; sent > t1->ifsc; sent -= t1->ifsc)
		line_count_exchange(slot, framing + t1->ifsc, framing);
	for (; received > t1->ifsd; received -= t1->ifsd)
		line_count_exchange(slot, framing, framing + t1->ifsd);
	line_count_exchange(slot, framing + sent, framing + received);
}

enum slot_result exchange_apdu(struct command *command, const GByteArray *apdu)
{
	struct slot *slot = command->slot;
	uint64_t executed = slot->card->executed;
	enum slot_result result = line_check(slot);
	struct apdu parsed;
	bool fits;

	if (result != SLOT_OK)
		return result;
	fits = apdu_parse(&parsed, apdu->data, apdu->len) &&
	       (!parsed.extended || slot->abilities->features & FEATURE_EXTENDED_APDU);
	if (!fits && !card_takes_any_bytes(slot->card)) {
		violation(slot->name, "bad-apdu", "%u bytes are no APDU of the reader's level",
		          apdu->len);
		return SLOT_BAD_LENGTH;
	}
	if (slot->card->protocol == 0 && fits && !parsed.extended) {
		result = send_t0(command, apdu, true);
	} else {
		send_own_ifsd(slot);
		card_run_bytes(slot->card, apdu->data, apdu->len, command->reply);
		if (card_owes_reply(slot->card))
			result = SLOT_WAITING;
		else
			count_blocks(slot, apdu->len, command->reply->len);
		relay_waiting(command);
	}
	collect_executions(slot, executed);
	return result;
}

enum slot_result exchange_memory(struct command *command, const GByteArray *recorded,
                                 memory_operation *operation)
{
	struct slot *slot = command->slot;
	struct card *card = slot->card;
	uint64_t *totals = slot->reader->counters.values;
	struct memory_counters before = memory_card_counters(card->memory), after;
	struct memory_reply reply = { 0 };
	enum memory_outcome outcome = operation(command, &reply);

	after = memory_card_counters(card->memory);
	totals[COUNT_WRITE_CYCLES] += after.write_cycles - before.write_cycles;
	totals[COUNT_MEMORY_NS] += (after.busy_us - before.busy_us) * 1000;
	if (outcome == MEMORY_MUTE)
		return SLOT_MUTE;

	card_note_execution(card, recorded->data, recorded->len, reply.bytes,
	                    outcome == MEMORY_TORN ? 0 : reply.length);
	collect_executions(slot, card->executed - 1);
	if (outcome == MEMORY_TORN) {
		slot_remove(slot);
		return SLOT_MUTE;
	}
	g_byte_array_append(command->reply, reply.bytes, reply.length);
	return SLOT_OK;
}
