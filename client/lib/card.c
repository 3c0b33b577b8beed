/* Describes slots, resets cards and reads their protocol parameters. */
#include "listing.h"
#include "slot.h"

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
