/* Fills messages. The enums that the server casts are checked here to match the protocol's. */
#include "server/convert.h"

#include <assert.h>

#define SAME(ours, theirs) static_assert((int)(ours) == (int)(SLOTD__##theirs), #ours);
#define SAME_ERROR(name, label) SAME(ERROR_##name, ERROR_CODE__ERROR_##name)
#define SAME_EVENT(name) SAME(EVENT_##name, EVENT_TYPE__EVENT_##name)

ERROR_CODES(SAME_ERROR)
EVENT_TYPES(SAME_EVENT)
SAME(CARD_UNPOWERED, CARD_STATE__CARD_UNPOWERED)
SAME(PROTOCOL_T1, PROTOCOL__PROTOCOL_T1)
SAME(DISPOSITION_POWER_CYCLE, DISPOSITION__DISPOSITION_POWER_CYCLE)
SAME(UNUSABLE_FAILING, UNUSABLE_READER__CAUSE__CAUSE_FAILING)
SAME(SEQUENCE_FALLING, VOLTAGE__SEQUENCE__SEQUENCE_FALLING)
SAME(BUTTON_OFF, BUTTON__MODE__MODE_OFF)
SAME(TRACE_NOTICE, TRACE__CHANNEL__CHANNEL_NOTICE)

Slotd__Reader *convert_reader(struct wire_reader *wire, const struct identity *identity)
{
	static const char *const features[CAPABILITY_COUNT] = {
		[CAPABILITY_FIRMWARE] = "firmware",
		[CAPABILITY_INFORMATION] = "capabilities",
		[CAPABILITY_LEDS] = "leds",
		[CAPABILITY_BUZZER] = "buzzer",
		[CAPABILITY_VOLTAGE] = "voltage",
		[CAPABILITY_BUTTON] = "button",
		[CAPABILITY_MEMORY_CARDS] = "memory-cards",
		[CAPABILITY_PIN_VERIFY] = "pin-verify",
		[CAPABILITY_PIN_MODIFY] = "pin-modify",
	};
	Slotd__Reader *reader = &wire->message;

	slotd__reader__init(reader);
	reader->id = identity->id;
	reader->name = (char *)identity->name;
	reader->pcsc_name = (char *)identity->pcsc_name;
	reader->port = (char *)identity->port;
	reader->vendor_id = identity->vendor_id;
	reader->product_id = identity->product_id;
	reader->device_version = identity->version;
	reader->manufacturer = (char *)identity->manufacturer;
	reader->product = (char *)identity->product;
	reader->serial = (char *)identity->serial;
	reader->interface_name = (char *)identity->interface_name;
	reader->interface_number = identity->interface_number;
	reader->bus = identity->bus;
	reader->address = identity->address;
	reader->slot_count = identity->slot_count;
	reader->max_apdu_size = identity->max_apdu_size;
	reader->max_message_size = identity->max_message_size;
	reader->display_columns = identity->pin_pad.columns;
	reader->display_lines = identity->pin_pad.lines;
	reader->pin_conditions = identity->pin_pad.conditions;
	reader->features = wire->features;
	for (size_t i = 0; i < CAPABILITY_COUNT; i++)
		if (identity->can[i])
			wire->features[reader->n_features++] = (char *)features[i];
	return reader;
}

Slotd__Slot *convert_view(struct wire_slot *wire, const struct slot_view *view, const char *problem)
{
	const struct slot_settings *settings = config_slot(view->name);
	Slotd__Slot *slot = &wire->message;

	slotd__slot__init(slot);
	slot->name = (char *)view->name;
	slot->alias = (char *)settings->alias;
	slot->withheld_alias = (char *)settings->withheld_alias;
	slot->reader = convert_reader(&wire->reader, view->reader);
	slot->index = view->index;
	slot->sam = view->sam;
	slot->state = (Slotd__CardState)view->state;
	slot->card_id = view->card_id;
	slot->insertion_id = view->insertion_id;
	slot->protocol_chosen = view->protocol_chosen;
	slot->epoch = view->epoch;
	slot->atr = (ProtobufCBinaryData){ view->atr_size, (uint8_t *)view->atr };
	slot->protocol = (Slotd__Protocol)view->protocol;
	slot->bit_rate = view->bit_rate;
	slot->memory_card = view->memory_card;
	if (view->state == CARD_MUTE && problem)
		slot->problem = (char *)problem;
	slot->card_changes = view->card_changes;
	slot->attachments = view->attachments;
	slot->exclusive = view->exclusive;
	return slot;
}

Slotd__Slot *convert_slot(struct wire_slot *wire, const struct slot *slot)
{
	return convert_view(wire, &slot->view, slot->problem.message);
}

Slotd__Holder *convert_holder(Slotd__Holder *wire, const struct holder *holder)
{
	slotd__holder__init(wire);
	wire->program = (char *)holder->peer.program;
	wire->pid = holder->peer.pid;
	wire->uid = holder->peer.uid;
	wire->elapsed_ms = now_ms() - holder->since_ms;
	return wire;
}

Slotd__Error *convert_failure(Slotd__Error *wire, const struct failure *failure)
{
	/* On the wire the default is "unknown", so that a lost field errs on the safe side. */
	static const Slotd__Outcome outcomes[] = {
		[OUTCOME_NOT_SENT] = SLOTD__OUTCOME__OUTCOME_NOT_SENT,
		[OUTCOME_UNKNOWN] = SLOTD__OUTCOME__OUTCOME_UNKNOWN,
		[OUTCOME_KNOWN] = SLOTD__OUTCOME__OUTCOME_KNOWN,
	};

	slotd__error__init(wire);
	wire->code = (Slotd__ErrorCode)failure->code;
	wire->message = (char *)failure->message;
	wire->outcome = outcomes[failure->outcome];
	wire->repeatable = failure->outcome == OUTCOME_NOT_SENT;
	if (failure->reader_error)
		wire->reader_error = (char *)failure->reader_error;
	return wire;
}
