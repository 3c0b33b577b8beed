/* What each ACR30U command does. Its status goes to command->detail. */
#include "reader/acr30-commands.h"

#include "base/record.h"
#include "card/t0.h"
#include "reader/acs.h"
#include "reader/exchange.h"
#include "reader/line.h"

#define INS_APDU 0xA0
#define INS_T1_BLOCK 0xA1
#define ANY_LENGTH (-1)
#define MADE_UP_ATR_PREFIX 2
#define CARD_TYPE_I2C 0x02

static uint8_t instruction_of(const struct command *command)
{
	return command->message->data[1];
}

static enum slot_result finish(struct command *command, enum acr30_status status)
{
	command->detail = status;
	return SLOT_OK;
}

static enum slot_result get_status(struct command *command)
{
	acs_add_information(command->slot, command->reply);
	return SLOT_OK;
}

static enum slot_result select_type(struct command *command)
{
	if (!acs_knows_type(command->slot, command->data->data[0]))
		return finish(command, ACR30_WRONG_TYPE);
	command->slot->card_type = command->data->data[0];
	return SLOT_OK;
}

static enum slot_result set_serial_speed(struct command *command)
{
	return SLOT_OK;
}

static enum slot_result set_card_messages(struct command *command)
{
	command->channel->reader->settings.card_messages = command->data->data[0] == 0x01;
	return SLOT_OK;
}

static enum slot_result set_options(struct command *command)
{
	command->channel->reader->settings.stay_slow = command->data->data[0] & 0x01;
	return SLOT_OK;
}

static enum slot_result refuse_card(struct command *command, enum acr30_status status)
{
	slot_power_off(command->slot);
	g_byte_array_set_size(command->reply, 0);
	return finish(command, status);
}

static enum slot_result power_on(struct command *command)
{
	struct slot *slot = command->slot;
	uint8_t type = slot->card_type;
	bool wants_processor = type == CARD_TYPE_T0 || type == CARD_TYPE_T1;
	enum slot_result result;

	if (!slot->card)
		return finish(command, ACR30_NO_CARD);
	result = slot_power_on(slot, CLASS_A, command->reply);
	if (result != SLOT_OK)
		return result;
	if (type != CARD_TYPE_AUTO && wants_processor == (slot->card->memory != NULL))
		return refuse_card(command, ACR30_WRONG_TYPE);

	if (slot->card->memory) {
		bool has_answer =
			!g_str_has_prefix(slot->card->kind, "at24") && type != CARD_TYPE_I2C;

		g_byte_array_remove_range(command->reply, 0,
		                          has_answer ? MADE_UP_ATR_PREFIX : command->reply->len);
		return finish(command, type == CARD_TYPE_AUTO ? ACR30_MEMORY_CARD : ACR30_DONE);
	}
	line_negotiate(slot, wants_processor ? type == CARD_TYPE_T1 : slot->card->protocol);
	return finish(command, slot->card->protocol == 1 ? ACR30_T1_CARD : ACR30_DONE);
}

static enum slot_result power_off(struct command *command)
{
	slot_power_off(command->slot);
	return SLOT_OK;
}

static enum memory_outcome run_memory_command(struct command *command, struct memory_reply *reply)
{
	enum memory_outcome outcome = memory_card_acr30_command(
		command->slot->card->memory, command->slot->card_type, instruction_of(command),
		command->data->data, command->data->len, reply);

	command->detail = reply->status;
	return outcome;
}

static enum slot_result access_memory(struct command *command)
{
	g_autoptr(GByteArray) recorded = bytes_copy(command->message->data + 1, 1);

	if (!command->slot->card->memory)
		return finish(command, ACR30_NOT_FOR_THIS_CARD);
	g_byte_array_append(recorded, command->data->data, command->data->len);
	return exchange_memory(command, recorded, run_memory_command);
}

/* The command always has both Lc and Le, and an Le of 0 asks for nothing. */
static enum slot_result send_apdu(struct command *command)
{
	const struct card *card = command->slot->card;
	const GByteArray *in = command->data;
	g_autoptr(GByteArray) apdu = NULL;
	enum slot_result result;
	uint8_t lc, le;

	if (card->memory)
		return finish(command, ACR30_NOT_FOR_THIS_CARD);
	if (in->len <= T0_HEADER_SIZE || in->len != T0_HEADER_SIZE + in->data[4] + 1U) {
		violation(command->slot->name, "acr30-bad-apdu", "the APDU lacks Lc or Le");
		return finish(command, ACR30_BAD_LENGTH);
	}
	lc = in->data[4];
	le = in->data[in->len - 1];
	if (card->protocol == 0 && lc && le) {
		violation(command->slot->name, "acr30-bad-apdu", "T=0 cannot have both Lc and Le");
		return finish(command, ACR30_BAD_LENGTH);
	}
	apdu = bytes_copy(in->data, lc ? T0_HEADER_SIZE + lc : APDU_HEADER_SIZE);
	if (le)
		BYTES_ADD(apdu, le);
	result = exchange_apdu(command, apdu);
	if (result == SLOT_WAITING)
		return result;
	/* A card that starts to send when the reader expects only a status word confuses it. */
	if (result != SLOT_OK || (le == 0 && command->reply->len > 2))
		return SLOT_MUTE;
	return SLOT_OK;
}

static enum slot_result send_block(struct command *command)
{
	const struct card *card = command->slot->card;

	if (card->memory || card->protocol != 1)
		return finish(command, ACR30_NOT_FOR_THIS_CARD);
	return exchange_tpdu(command, command->data, UINT8_MAX);
}

static const struct instruction {
	uint8_t ins;
	enum step step;
	int length;
	enum slot_result (*run)(struct command *command);
} instructions[] = {
	{ 0x01, STEP_STATUS, 0, get_status },
	{ 0x02, STEP_PARAMETERS, 1, select_type },
	{ 0x03, STEP_PARAMETERS, ANY_LENGTH, set_serial_speed },
	{ 0x06, STEP_PARAMETERS, 1, set_card_messages },
	{ 0x07, STEP_PARAMETERS, 1, set_options },
	{ 0x80, STEP_POWER_ON, 0, power_on },
	{ 0x81, STEP_POWER_OFF, 0, power_off },
	{ 0x90, STEP_TRANSFER, ANY_LENGTH, access_memory },
	{ 0x91, STEP_TRANSFER, ANY_LENGTH, access_memory },
	{ 0x92, STEP_TRANSFER, ANY_LENGTH, access_memory },
	{ 0x93, STEP_TRANSFER, ANY_LENGTH, access_memory },
	{ 0x94, STEP_TRANSFER, ANY_LENGTH, access_memory },
	{ 0x96, STEP_TRANSFER, ANY_LENGTH, access_memory },
	{ INS_APDU, STEP_TRANSFER, ANY_LENGTH, send_apdu },
	{ INS_T1_BLOCK, STEP_TRANSFER, ANY_LENGTH, send_block },
};

static const struct instruction *instruction_find(const struct command *command)
{
	for (size_t i = 0; i < G_N_ELEMENTS(instructions); i++)
		if (instructions[i].ins == instruction_of(command))
			return &instructions[i];
	return NULL;
}

static enum step step_of(const struct command *command)
{
	const struct instruction *instruction = instruction_find(command);

	return instruction ? instruction->step : STEP_ANY;
}

unsigned acr30_command_steps(const struct command *command, int *ins)
{
	const GByteArray *data = command->data;
	bool is_block = instruction_of(command) == INS_T1_BLOCK;
	size_t at = is_block ? T1_PROLOGUE_SIZE + 1 : 1;

	if (step_of(command) != STEP_TRANSFER ||
	    (is_block && !t1_is_information(data->data, data->len)))
		return 1U << step_of(command);
	if (instruction_of(command) < INS_APDU)
		*ins = instruction_of(command);
	else if (at < data->len)
		*ins = data->data[at];
	return 1U << STEP_TRANSFER | 1U << STEP_APDU;
}

bool acr30_command_needs_card(const struct command *command)
{
	return step_of(command) == STEP_TRANSFER || step_of(command) == STEP_POWER_ON;
}

enum slot_result acr30_command_execute(struct command *command)
{
	const struct instruction *instruction = instruction_find(command);
	struct slot *slot = command->slot;

	if (!instruction)
		return finish(command, ACR30_UNKNOWN_INS);
	if (instruction->length != ANY_LENGTH && instruction->length != (int)command->data->len) {
		violation(slot->name, "bad-length", "command %02X with %u bytes of data",
		          instruction->ins, command->data->len);
		return finish(command, ACR30_BAD_LENGTH);
	}
	if (instruction->step == STEP_TRANSFER) {
		slot->reader->counters.values[COUNT_TRANSFERS]++;
		if (!slot->voltage)
			return finish(command, slot->card ? ACR30_NOT_POWERED : ACR30_NO_CARD);
	}
	command->detail = ACR30_DONE;
	return instruction->run(command);
}
