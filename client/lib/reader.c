/* Commands for the reader itself. */
#include "frame.h"
#include "listing.h"
#include "slot.h"

static const struct call command_without_result = { .traits = CALL_HAS_EFFECT };

static const void *convert_capabilities(struct result *result,
                                        const Slotd__ReaderCapabilities *from)
{
	struct slotd_reader_capabilities capabilities = {
		.max_command = from->max_command,
		.max_response = from->max_response,
		.card_types = from->card_types,
		.card_type_count = from->n_card_types,
		.selected_type = from->selected_type,
		.card_present = from->card_present,
		.card_powered = from->card_powered,
	};

	return RESULT_ADD(result, capabilities);
}

static const void *convert_reader_info(struct result *result, const void *wire)
{
	const Slotd__ReaderInfo *from = wire;
	struct slotd_reader_info info = {
		.reader = convert_reader(result, from->reader),
		.firmware = from->firmware,
	};

	if (from->capabilities)
		info.capabilities = convert_capabilities(result, from->capabilities);
	return RESULT_ADD(result, info);
}

struct slotd_request *slotd_reader_describe_async(struct slotd_slot *slot)
{
	static const struct call call = {
		.traits = CALL_TAKES_TURN,
		.result = SLOTD__REPLY__RESULT_READER_INFO,
		.convert = convert_reader_info,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__GetReaderInfo get = SLOTD__GET_READER_INFO__INIT;

	wire.call_case = SLOTD__REQUEST__CALL_GET_READER_INFO;
	wire.get_reader_info = &get;
	return slot_start(slot, &call, &wire);
}

enum slotd_code slotd_reader_describe(struct slotd_slot *slot, const struct slotd_reader_info **ret)
{
	return request_run(slot->slotd, slotd_reader_describe_async(slot), ret);
}

const struct slotd_reader_info *slotd_request_get_reader_info(const struct slotd_request *request)
{
	return request_value(request, convert_reader_info);
}

struct slotd_request *slotd_reader_set_leds_async(struct slotd_slot *slot, unsigned leds)
{
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__SetLeds set = SLOTD__SET_LEDS__INIT;

	if (leds & ~(SLOTD_LED_GREEN | SLOTD_LED_RED | SLOTD_LED_BLUE))
		return request_refuse_flags(slot->slotd);
	set.green = !!(leds & SLOTD_LED_GREEN);
	set.red = !!(leds & SLOTD_LED_RED);
	set.blue = !!(leds & SLOTD_LED_BLUE);
	wire.call_case = SLOTD__REQUEST__CALL_SET_LEDS;
	wire.set_leds = &set;
	return slot_start(slot, &command_without_result, &wire);
}

enum slotd_code slotd_reader_set_leds(struct slotd_slot *slot, unsigned leds)
{
	return request_run(slot->slotd, slotd_reader_set_leds_async(slot, leds), NULL);
}

struct slotd_request *slotd_reader_beep_async(struct slotd_slot *slot, unsigned flags)
{
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Beep beep = SLOTD__BEEP__INIT;

	if (flags & ~SLOTD_BEEP_STOP)
		return request_refuse_flags(slot->slotd);
	beep.stop = !!(flags & SLOTD_BEEP_STOP);
	wire.call_case = SLOTD__REQUEST__CALL_BEEP;
	wire.beep = &beep;
	return slot_start(slot, &command_without_result, &wire);
}

enum slotd_code slotd_reader_beep(struct slotd_slot *slot, unsigned flags)
{
	return request_run(slot->slotd, slotd_reader_beep_async(slot, flags), NULL);
}

static const void *convert_voltage(struct result *result, const void *wire)
{
	enum slotd_voltage sequence = (enum slotd_voltage)((const Slotd__Voltage *)wire)->sequence;

	return RESULT_ADD(result, sequence);
}

struct slotd_request *slotd_reader_voltage_async(struct slotd_slot *slot,
                                                 enum slotd_voltage sequence)
{
	static const struct call call = {
		.traits = CALL_HAS_EFFECT,
		.result = SLOTD__REPLY__RESULT_VOLTAGE,
		.convert = convert_voltage,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Voltage voltage = SLOTD__VOLTAGE__INIT;

	voltage.sequence = (Slotd__Voltage__Sequence)sequence;
	wire.call_case = SLOTD__REQUEST__CALL_VOLTAGE;
	wire.voltage = &voltage;
	return slot_start(slot, &call, &wire);
}

enum slotd_code slotd_reader_voltage(struct slotd_slot *slot, enum slotd_voltage sequence,
                                     enum slotd_voltage *ret)
{
	const enum slotd_voltage *now;
	enum slotd_code code =
		request_run(slot->slotd, slotd_reader_voltage_async(slot, sequence), &now);

	if (ret)
		*ret = now ? *now : SLOTD_VOLTAGE_UNSPECIFIED;
	slotd_result_free(now);
	return code;
}

enum slotd_voltage slotd_request_get_voltage(const struct slotd_request *request)
{
	const enum slotd_voltage *sequence = request_value(request, convert_voltage);

	return sequence ? *sequence : SLOTD_VOLTAGE_UNSPECIFIED;
}

static const void *convert_button_mode(struct result *result, const void *wire)
{
	enum slotd_button_mode mode = (enum slotd_button_mode)((const Slotd__Button *)wire)->mode;

	return RESULT_ADD(result, mode);
}

struct slotd_request *slotd_reader_button_async(struct slotd_slot *slot,
                                                enum slotd_button_mode mode)
{
	static const struct call call = {
		.traits = CALL_HAS_EFFECT,
		.result = SLOTD__REPLY__RESULT_BUTTON,
		.convert = convert_button_mode,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Button button = SLOTD__BUTTON__INIT;

	button.mode = (Slotd__Button__Mode)mode;
	wire.call_case = SLOTD__REQUEST__CALL_BUTTON;
	wire.button = &button;
	return slot_start(slot, &call, &wire);
}

enum slotd_code slotd_reader_button(struct slotd_slot *slot, enum slotd_button_mode mode,
                                    enum slotd_button_mode *ret)
{
	const enum slotd_button_mode *now;
	enum slotd_code code =
		request_run(slot->slotd, slotd_reader_button_async(slot, mode), &now);

	if (ret)
		*ret = now ? *now : SLOTD_BUTTON_UNSPECIFIED;
	slotd_result_free(now);
	return code;
}

enum slotd_button_mode slotd_request_get_button_mode(const struct slotd_request *request)
{
	const enum slotd_button_mode *mode = request_value(request, convert_button_mode);

	return mode ? *mode : SLOTD_BUTTON_UNSPECIFIED;
}

static const void *convert_escape(struct result *result, const void *wire)
{
	const Slotd__Escape *from = wire;
	struct slotd_bytes bytes = { bytes_from_wire(from->data), from->data.len };

	return RESULT_ADD(result, bytes);
}

struct slotd_request *slotd_reader_escape_async(struct slotd_slot *slot, const void *command,
                                                size_t size)
{
	static const struct call call = {
		.traits = CALL_TAKES_TURN | CALL_HAS_EFFECT,
		.result = SLOTD__REPLY__RESULT_ESCAPE,
		.convert = convert_escape,
	};
	Slotd__Request wire = SLOTD__REQUEST__INIT;
	Slotd__Escape escape = SLOTD__ESCAPE__INIT;

	if ((!command && size > 0) || size > FRAME_BODY_MAX)
		return request_refuse(slot->slotd, SLOTD_ERROR_INVALID,
		                      "the command is NULL or far too long");
	escape.data = (ProtobufCBinaryData){ size, (uint8_t *)command };
	wire.call_case = SLOTD__REQUEST__CALL_ESCAPE;
	wire.escape = &escape;
	return slot_start(slot, &call, &wire);
}

enum slotd_code slotd_reader_escape(struct slotd_slot *slot, const void *command, size_t size,
                                    const struct slotd_bytes **ret)
{
	return request_run(slot->slotd, slotd_reader_escape_async(slot, command, size), ret);
}

const struct slotd_bytes *slotd_request_get_bytes(const struct slotd_request *request)
{
	return request_value(request, convert_escape);
}
