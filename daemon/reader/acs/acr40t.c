/* The ACR40T's escapes (its manual, 8.1): E0 00 00 P2 Lc data, answered by E1 00 00 00 Le data. */
#include <string.h>

#include "reader/acs/control.h"

#define FIRMWARE 0x19
#define VOLTAGE 0x0B
#define BUTTON 0xE3
#define QUERY_MODE 0xFF
/* This stands where Lc would, but no data follows. */
#define READ_BUTTON 0x02

static size_t build(struct control *control, uint8_t p2, uint8_t lc, int argument)
{
	const uint8_t message[] = { 0xE0, 0x00, 0x00, p2, lc, argument };

	memcpy(control->message, message, sizeof(message));
	return ESCAPE_HEADER_SIZE + (argument >= 0);
}

size_t acr40t_build(struct control *control)
{
	int code = (int)control->value - 1;

	if (control->kind == CONTROL_VOLTAGE)
		return build(control, VOLTAGE, code >= 0, code);
	if (control->kind == CONTROL_BUTTON_MODE)
		return build(control, BUTTON, 1, code >= 0 ? code : QUERY_MODE);
	if (control->kind == CONTROL_BUTTON_STATE)
		return build(control, BUTTON, READ_BUTTON, -1);
	return build(control, FIRMWARE, 0, -1);
}

static bool read_setting(struct control *control, uint8_t code, unsigned last)
{
	unsigned asked = control->value;

	control->value = code + 1;
	return control->value <= last && (!asked || asked == control->value);
}

static bool is_ok(const uint8_t *data, size_t size, size_t values)
{
	return size == values + 2 && data[values] == 0x90 && data[values + 1] == 0x00;
}

bool acr40t_read(struct control *control, const uint8_t *answer, size_t size)
{
	const uint8_t *data;

	if (size < ESCAPE_HEADER_SIZE || answer[0] != 0xE1)
		return false;
	/* The manual leaves open whether Le counts the status word, so only dwLength is used. */
	data = answer + ESCAPE_HEADER_SIZE;
	size -= ESCAPE_HEADER_SIZE;

	if (control->kind == CONTROL_FIRMWARE)
		return true;
	if (control->kind == CONTROL_VOLTAGE && size >= 1)
		return read_setting(control, data[0], SEQUENCE_FALLING);
	if (control->kind == CONTROL_BUTTON_MODE && is_ok(data, size, 1))
		return read_setting(control, data[0], BUTTON_OFF);
	if (control->kind != CONTROL_BUTTON_STATE)
		return false;
	/* Outside mode 0, a refusal is the proper answer. In mode 0 it is a passing fault. */
	if (!is_ok(data, size, 2))
		return size != 4 || data[1] + 1 != BUTTON_EVENTS;
	control->pressed = data[0] == 0x01;
	return read_setting(control, data[1], BUTTON_OFF);
}

bool acr40t_is_documented(const uint8_t *escape, size_t size)
{
	return (size == ESCAPE_HEADER_SIZE || size == ESCAPE_HEADER_SIZE + 1) &&
	       memcmp(escape, "\xE0\x00\x00", 3) == 0 &&
	       (escape[3] == FIRMWARE || escape[3] == VOLTAGE || escape[3] == BUTTON);
}
