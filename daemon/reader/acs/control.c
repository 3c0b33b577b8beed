/* Runs a vendor escape, and GET_READER_INFORMATION (ACR38x manual, 9.4.1). */
#include "reader/acs/control.h"

#include "base/list.h"
#include "reader/acr30u/acr30u.h"
#include "text.h"

#define FIRMWARE_SIZE 10
#define INFORMATION_SIZE 16
#define CONTROL_TIMEOUT_MS 3000

static void set_firmware(struct control *control, const uint8_t *text, size_t size)
{
	while (size > 0 && (text[size - 1] == ' ' || text[size - 1] == '\0'))
		size--;
	text_copy_printable(control->said.firmware, sizeof(control->said.firmware),
	                    (const char *)text, size);
}

static enum step send_public(struct control *control, struct reader_command command)
{
	command.timeout_ms = CONTROL_TIMEOUT_MS;
	command.public_head = ALL_PUBLIC;
	command.public_reply_head = ALL_PUBLIC;
	return operation_send(&control->operation, command);
}

static enum step ask_for_information(struct control *control)
{
	static const uint8_t pseudo_apdu[] = { 0xFF, 0x09, 0x00, 0x00, INFORMATION_SIZE };
	struct reader_command transfer = { READER_TRANSFER, pseudo_apdu, sizeof(pseudo_apdu) };
	struct reader_command native = { READER_NATIVE, .instruction = ACR30U_GET_STATUS };

	return send_public(control, control->model->framing == FRAMING_ACR30U ? native : transfer);
}

/* The command may need a powered card, so a refusal only leaves the result empty. */
static enum step read_information(struct control *control, const struct reader_reply *in)
{
	const uint8_t *fields;

	/* The manuals show no status word, but the reader may add one. */
	if (in->failed || (in->size != INFORMATION_SIZE && in->size != INFORMATION_SIZE + 2))
		return STEP_DONE;
	fields = in->data + FIRMWARE_SIZE;
	if (!*control->said.firmware)
		set_firmware(control, in->data, FIRMWARE_SIZE);
	control->said.has_information = true;
	control->said.information = (struct reader_information){
		.max_command = fields[0],
		.max_response = fields[1],
		.card_types = fields[2] << 8 | fields[3],
		.selected_type = fields[4],
		.card_present = fields[5] & 0x01,
		.card_powered = fields[5] & 0x02,
	};
	return STEP_DONE;
}

static enum step control_step(struct operation *operation, const struct reader_reply *in)
{
	struct control *control = container_of(operation, struct control, operation);
	unsigned features = control->model->features;
	bool acr40t = features & MODEL_ACR40T_ESCAPES;

	if (!in && features & (MODEL_ACR40T_ESCAPES | MODEL_ACR33U_ESCAPES))
		return send_public(
			control,
			(struct reader_command){
				.verb = READER_ESCAPE,
				.data = control->message,
				.size = acr40t ? acr40t_build(control) : acr33u_build(control),
				.commits = control->kind != CONTROL_BUTTON_STATE,
			});
	if (in && operation->command.verb != READER_ESCAPE)
		return read_information(control, in);
	if (in && in->failed)
		return operation_fail_reply(operation, in);
	if (in && !(acr40t ? acr40t_read : acr33u_read)(control, in->data, in->size))
		return operation_fail(operation, ERROR_READER,
		                      "the reader refused the command, or gave an answer that its "
		                      "manual does not describe");
	if (control->kind != CONTROL_FIRMWARE)
		return STEP_DONE;
	/* The ACR33U's length field says 4 for 13 bytes of text, so the message's size is used. */
	if (in)
		set_firmware(control, in->data + ESCAPE_HEADER_SIZE, in->size - ESCAPE_HEADER_SIZE);
	return features & MODEL_INFORMATION ? ask_for_information(control) : STEP_DONE;
}

void control_init(struct control *control, const struct model *model, enum control_kind kind,
                  unsigned value)
{
	*control = (struct control){
		.operation.step = control_step,
		.model = model,
		.kind = kind,
		.value = value,
	};
}

bool control_is_documented(const struct model *model, const uint8_t *escape, size_t size)
{
	if (model->features & MODEL_ACR40T_ESCAPES)
		return acr40t_is_documented(escape, size);
	return model->features & MODEL_ACR33U_ESCAPES && acr33u_is_documented(escape, size);
}
