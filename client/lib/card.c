/* Waits for cards, resets them and reads their protocol parameters. */
#include "listing.h"
#include "slot.h"

#define DAEMON_WAIT_DEFAULT_MS 30000

static struct slotd_request *wait_start(struct slotd_slot *slot, const struct call *call,
                                        Slotd__WaitCard *wait)
{
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	struct slotd_request *request;

	wire.card_id = wait->removal ? slot->card_id : 0;
	wire.call_case = SLOTD__REQUEST__CALL_WAIT_CARD;
	wire.wait_card = wait;
	request = slot_start(slot, call, &wire);
	/* Terminals spend their days in this wait, so it must not wake the daemon with probes. */
	if (request)
		request->due_ms +=
			wire.wait_timeout_ms ? wire.wait_timeout_ms : DAEMON_WAIT_DEFAULT_MS;
	return request;
}

static void wait_card_finish(struct slotd_request *request)
{
	const struct slotd_slot_info *info = request->value;

	if (request_succeeded(request) && request->slot)
		slotd_slot_bind(request->slot, info->card_id, 0);
}

struct slotd_request *slotd_wait_card_async(struct slotd_slot *slot, unsigned flags)
{
	static const struct call call = {
		.result = SLOTD__REPLY__RESULT_SLOT,
		.convert = convert_slot_info,
		.finish = wait_card_finish,
	};
	Slotd__WaitCard wait = SLOTD__WAIT_CARD__INIT;

	if (flags & ~SLOTD_WAIT_NEXT)
		return request_refuse_flags(slot->slotd);
	wait.except_card_id = flags & SLOTD_WAIT_NEXT ? slot->card_id : 0;
	return wait_start(slot, &call, &wait);
}

enum slotd_code slotd_wait_card(struct slotd_slot *slot, unsigned flags,
                                const struct slotd_slot_info **ret)
{
	return request_run(slot->slotd, slotd_wait_card_async(slot, flags), ret);
}

/* A card that left before the wait began has gone all the same. */
static void wait_removal_finish(struct slotd_request *request)
{
	enum slotd_code *code = &request->error.public.code;

	if (*code == SLOTD_ERROR_NO_CARD || *code == SLOTD_ERROR_CARD_CHANGED)
		*code = SLOTD_OK;
}

struct slotd_request *slotd_wait_removal_async(struct slotd_slot *slot)
{
	static const struct call call = { .finish = wait_removal_finish };
	Slotd__WaitCard wait = SLOTD__WAIT_CARD__INIT;

	wait.removal = true;
	return wait_start(slot, &call, &wait);
}

enum slotd_code slotd_wait_removal(struct slotd_slot *slot)
{
	return request_run(slot->slotd, slotd_wait_removal_async(slot), NULL);
}

struct slotd_request *slotd_read_slot_async(struct slotd_slot *slot)
{
	static const struct call call = {
		.traits = CALL_TAKES_TURN,
		.result = SLOTD__REPLY__RESULT_SLOT,
		.convert = convert_slot_info,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__GetSlot get_slot = SLOTD__GET_SLOT__INIT;

	wire.call_case = SLOTD__REQUEST__CALL_GET_SLOT;
	wire.get_slot = &get_slot;
	return slot_start(slot, &call, &wire);
}

enum slotd_code slotd_read_slot(struct slotd_slot *slot, const struct slotd_slot_info **ret)
{
	return request_run(slot->slotd, slotd_read_slot_async(slot), ret);
}

struct slotd_request *slotd_reset_async(struct slotd_slot *slot, enum slotd_disposition disposition,
                                        enum slotd_protocol protocol)
{
	static const struct call call = {
		.traits = CALL_CARD_COMMAND,
		.result = SLOTD__REPLY__RESULT_SLOT,
		.convert = convert_slot_info,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Reset reset = SLOTD__RESET__INIT;
	struct slotd_request *request;

	reset.disposition = (Slotd__Disposition)disposition;
	reset.protocol = (Slotd__Protocol)protocol;
	wire.call_case = SLOTD__REQUEST__CALL_RESET;
	wire.reset = &reset;
	request = slot_start(slot, &call, &wire);
	if (request)
		request->moves_epoch = true;
	return request;
}

enum slotd_code slotd_reset(struct slotd_slot *slot, enum slotd_disposition disposition,
                            enum slotd_protocol protocol, const struct slotd_slot_info **ret)
{
	return request_run(slot->slotd, slotd_reset_async(slot, disposition, protocol), ret);
}

static const void *convert_parameters(struct result *result, const void *wire)
{
	const Slotd__ProtocolParameters *from = wire;
	struct slotd_parameters parameters = {
		.protocol = (enum slotd_protocol)from->protocol,
		.data = bytes_from_wire(from->data),
		.size = from->data.len,
	};

	return RESULT_ADD(result, parameters);
}

struct slotd_request *slotd_read_parameters_async(struct slotd_slot *slot, unsigned flags)
{
	static const struct call call = {
		.traits = CALL_CARD_COMMAND,
		.result = SLOTD__REPLY__RESULT_PARAMETERS,
		.convert = convert_parameters,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Parameters parameters = SLOTD__PARAMETERS__INIT;
	struct slotd_request *request;

	if (flags & ~SLOTD_PARAMETERS_RESET)
		return request_refuse_flags(slot->slotd);
	parameters.reset = !!(flags & SLOTD_PARAMETERS_RESET);
	wire.call_case = SLOTD__REQUEST__CALL_PARAMETERS;
	wire.parameters = &parameters;
	request = slot_start(slot, &call, &wire);
	if (request)
		request->moves_epoch = parameters.reset;
	return request;
}

enum slotd_code slotd_read_parameters(struct slotd_slot *slot, unsigned flags,
                                      const struct slotd_parameters **ret)
{
	return request_run(slot->slotd, slotd_read_parameters_async(slot, flags), ret);
}

const struct slotd_parameters *slotd_request_get_parameters(const struct slotd_request *request)
{
	return request_value(request, convert_parameters);
}
