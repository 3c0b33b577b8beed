/* Lists readers and slots. */
#include "listing.h"

#include "core/dispatch.h"

const void *convert_reader(struct result *result, const void *wire)
{
	static const Slotd__Reader empty = SLOTD__READER__INIT;
	const Slotd__Reader *from = wire ? wire : &empty;
	struct slotd_reader reader = {
		.id = from->id,
		.name = from->name,
		.port = from->port,
		.vendor_id = from->vendor_id,
		.product_id = from->product_id,
		.device_version = from->device_version,
		.manufacturer = from->manufacturer,
		.product = from->product,
		.serial = from->serial,
		.interface_name = from->interface_name,
		.interface_number = from->interface_number,
		.bus = from->bus,
		.address = from->address,
		.slot_count = from->slot_count,
		.max_apdu_size = from->max_apdu_size,
		.max_message_size = from->max_message_size,
		.features = (const char *const *)from->features,
		.feature_count = from->n_features,
		.pcsc_name = from->pcsc_name,
		.display_columns = from->display_columns,
		.display_lines = from->display_lines,
		.pin_conditions = from->pin_conditions,
	};

	return RESULT_ADD(result, reader);
}

const void *convert_slot_info(struct result *result, const void *wire)
{
	static const Slotd__Slot empty = SLOTD__SLOT__INIT;
	const Slotd__Slot *from = wire ? wire : &empty;
	struct slotd_slot_info info = {
		.name = from->name,
		.alias = from->alias,
		.reader = convert_reader(result, from->reader),
		.index = from->index,
		.sam = from->sam,
		.state = (enum slotd_card_state)from->state,
		.card_id = from->card_id,
		.epoch = from->epoch,
		.atr = bytes_from_wire(from->atr),
		.atr_size = from->atr.len,
		.protocol = (enum slotd_protocol)from->protocol,
		.bit_rate = from->bit_rate,
		.memory_card = from->memory_card,
		.problem = from->problem,
		.card_changes = from->card_changes,
		.attachments = from->attachments,
		.exclusive = from->exclusive,
		.insertion_id = from->insertion_id,
		.protocol_chosen = from->protocol_chosen,
		.withheld_alias = from->withheld_alias,
	};

	return RESULT_ADD(result, info);
}

const void *convert_unusable_reader(struct result *result, const void *wire)
{
	const Slotd__UnusableReader *from = wire;
	struct slotd_unusable_reader unusable = {
		.reader = convert_reader(result, from->reader),
		.cause = (enum slotd_unusable_cause)from->cause,
		.reason = from->reason,
	};

	return RESULT_ADD(result, unusable);
}

static const void *convert_listing(struct result *result, const void *wire)
{
	const Slotd__Listing *from = wire;
	struct slotd_listing listing = {
		.slots = result_add_array(result, from->slots, from->n_slots, convert_slot_info),
		.slot_count = from->n_slots,
		.unusable = result_add_array(result, from->unusable, from->n_unusable,
		                             convert_unusable_reader),
		.unusable_count = from->n_unusable,
	};

	return RESULT_ADD(result, listing);
}

struct slotd_request *slotd_list_async(struct slotd *slotd)
{
	static const struct call call = {
		.result = SLOTD__REPLY__RESULT_LISTING,
		.convert = convert_listing,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__List list = SLOTD__LIST__INIT;

	wire.call_case = SLOTD__REQUEST__CALL_LIST;
	wire.list = &list;
	return request_start(slotd, &call, &wire);
}

enum slotd_code slotd_list(struct slotd *slotd, const struct slotd_listing **ret)
{
	return request_run(slotd, slotd_list_async(slotd), ret);
}

const struct slotd_listing *slotd_request_get_listing(const struct slotd_request *request)
{
	return request_value(request, convert_listing);
}

const struct slotd_slot_info *slotd_request_get_slot_info(const struct slotd_request *request)
{
	return request_value(request, convert_slot_info);
}
