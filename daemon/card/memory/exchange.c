/* Commands and replies: pseudo-APDUs on the CCID readers, instructions on the ACR30U. */
#include "card/memory/family.h"

#include <string.h>

#define NATIVE_WRONG_TYPE 0x6003
#define NATIVE_CARD_FAILURE 0x6020

bool memory_is_native(const struct memory_operation *op)
{
	return op->card->reader->model->framing == FRAMING_ACR30U;
}

static struct reader_command begin_pseudo_apdu(uint8_t *bytes, const struct instruction *in)
{
	bytes[0] = CLASS_READER;
	bytes[1] = in->ins;
	bytes[2] = in->p1;
	bytes[3] = in->p2;
	bytes[4] = in->size ? in->size : in->reply_size;
	return (struct reader_command){
		.verb = READER_TRANSFER, .protocol = PROTOCOL_T0, .size = 5, .public_reply_tail = 2
	};
}

static struct reader_command begin_native(uint8_t *bytes, const struct instruction *in)
{
	size_t size = 0;

	if (in->addressed) {
		bytes[size++] = in->p1;
		bytes[size++] = in->p2;
	}
	if (in->ins == NATIVE_READ)
		bytes[size++] = in->reply_size;
	return (struct reader_command){ .verb = READER_NATIVE,
		                        .instruction = in->ins,
		                        .size = size };
}

/*
 * A cancel must wait while a change is unconfirmed, while the work is indivisible, and while the
 * ACR30U has the card's power off.
 */
static bool may_stop(const struct memory_operation *op)
{
	return op->operation.failure.outcome != OUTCOME_UNKNOWN && !op->operation.needs_reset &&
	       !op->indivisible;
}

enum step memory_send(struct memory_operation *op, struct instruction instruction,
                      memory_step *then)
{
	struct reader_command command;

	if (op->operation.stop_requested && may_stop(op)) {
		op->result.uncertain = op->held.written;
		op->result.value_at_least = op->result.value_now;
		return memory_fail(op, ERROR_CANCELLED, "cancelled");
	}

	command = memory_is_native(op) ? begin_native(op->command, &instruction)
	                               : begin_pseudo_apdu(op->command, &instruction);
	command.data = op->command;
	command.commits = instruction.commits;
	command.public_head = command.size;
	if (instruction.size)
		memcpy(op->command + command.size, instruction.data, instruction.size);
	command.size += instruction.size;
	/* Only a command that commits can carry a secret or the card's contents. */
	if (!instruction.commits)
		command.public_head = command.size;

	op->contact_shown = false;
	op->reply.least_size = instruction.reply_size;
	op->reply.any_status = instruction.any_status;
	memory_push(op, then);
	return operation_send(&op->operation, command);
}

enum step memory_fail_status(struct memory_operation *op)
{
	const struct reader_command *command = &op->operation.command;
	uint16_t status = op->reply.status;
	bool native = memory_is_native(op);

	if (native && status == NATIVE_WRONG_TYPE)
		return memory_fail(op, ERROR_WRONG_CHIP, "the reader finds that the card is no %s",
		                   op->chip->name);
	if (native && status == NATIVE_CARD_FAILURE)
		return memory_fail(op, ERROR_CARD_MUTE,
		                   "the card does not answer as an %s; check the chip's name and "
		                   "clean its contacts",
		                   op->chip->name);
	return memory_fail(
		op, ERROR_READER,
		"the reader answered %04X to instruction %02X; check that the chip is an %s",
		status, native ? command->instruction : command->data[1], op->chip->name);
}

enum step memory_receive(struct memory_operation *op, const struct reader_reply *in)
{
	size_t size = in->size;

	if (in->failed)
		return operation_fail_reply(&op->operation, in);
	op->reply.data = in->data;
	op->reply.status = in->status_word;
	if (!memory_is_native(op)) {
		if (size < 2)
			return memory_fail(op, ERROR_READER,
			                   "the reader's answer has no status word");
		size -= 2;
		op->reply.status = in->data[size] << 8 | in->data[size + 1];
	}
	op->reply.size = size;

	if (!op->reply.any_status) {
		if (op->reply.status != STATUS_OK)
			return memory_fail_status(op);
		/* A longer reply is fine: some readers append protection bits. */
		if (size < op->reply.least_size)
			return memory_fail(op, ERROR_READER,
			                   "the reader returned %zu bytes where %zu were asked for",
			                   size, op->reply.least_size);
	}
	op->operation.advances++;
	return memory_return(op);
}

struct instruction memory_locate(const struct memory_operation *op, uint8_t ins, uint8_t native_ins,
                                 uint32_t address)
{
	struct instruction instruction = {
		.ins = memory_is_native(op) ? native_ins : ins,
		.p1 = address >> 8,
		.p2 = address,
		.addressed = true,
	};

	if (op->family->locate)
		op->family->locate(op->chip, address, &instruction);
	return instruction;
}

enum step memory_send_write(struct memory_operation *op, uint32_t address, const uint8_t *data,
                            uint8_t size, memory_step *then)
{
	struct instruction instruction = memory_locate(op, INS_WRITE, NATIVE_WRITE, address);

	instruction.data = data;
	instruction.size = size;
	instruction.commits = true;
	return memory_send(op, instruction, then);
}
