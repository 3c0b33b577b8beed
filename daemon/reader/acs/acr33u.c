/*
 * The ACR33U-A1's escapes (its manual, 9.1.7 and 9.2.4): a code, a length, two reserved bytes and
 * data, answered by the code plus 80, a length, two status bytes and data.
 */
#include <string.h>

#include "reader/acs/control.h"

#define LED 0x01
#define FIRMWARE 0x04
#define BUZZER 0x08
#define ANSWER 0x80
#define BUZZER_ONE_SECOND 0x5A
#define BUZZER_OFF 0xA5

/* The manual gives no byte order for the length. ACS's other readers are big-endian here. */
static size_t build(struct control *control, uint8_t code, uint8_t length, uint8_t argument)
{
	const uint8_t message[] = { code, 0x00, length, 0x00, 0x00, argument };

	memcpy(control->message, message, sizeof(message));
	return ESCAPE_HEADER_SIZE + length;
}

size_t acr33u_build(struct control *control)
{
	if (control->kind == CONTROL_LEDS)
		return build(control, LED, 1, control->value);
	if (control->kind == CONTROL_BUZZER)
		return build(control, BUZZER, 1, control->value ? BUZZER_ONE_SECOND : BUZZER_OFF);
	return build(control, FIRMWARE, 0, 0);
}

bool acr33u_read(struct control *control, const uint8_t *answer, size_t size)
{
	return size >= ESCAPE_HEADER_SIZE && answer[0] == (control->message[0] | ANSWER) &&
	       answer[3] == 0 && answer[4] == 0;
}

bool acr33u_is_documented(const uint8_t *escape, size_t size)
{
	return (size == ESCAPE_HEADER_SIZE || size == ESCAPE_HEADER_SIZE + 1) &&
	       (escape[0] == LED || escape[0] == FIRMWARE || escape[0] == BUZZER);
}
