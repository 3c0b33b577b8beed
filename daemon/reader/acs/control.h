/* The operations that address the reader itself. */
#pragma once

#include "config/config.h"
#include "reader/identity.h"
#include "reader/model.h"
#include "reader/operation.h"

#define ESCAPE_HEADER_SIZE 5
#define LED_GREEN 0x01
#define LED_RED 0x02
#define LED_BLUE 0x04

enum control_kind {
	CONTROL_FIRMWARE,     /* with GET_READER_INFORMATION, where the model has it */
	CONTROL_LEDS,         /* value: LED_* */
	CONTROL_BUZZER,       /* value: on */
	CONTROL_VOLTAGE,      /* value, in and out: enum voltage_sequence; UNSET only reads */
	CONTROL_BUTTON_MODE,  /* value, in and out: enum button_mode; UNSET only reads */
	CONTROL_BUTTON_STATE, /* value, out: enum button_mode; UNSET if the reader refuses */
};

struct control {
	struct operation operation;
	const struct model *model;
	enum control_kind kind;
	unsigned value;
	uint8_t message[6];

	bool pressed;
	struct self_description said;
};

/* The caller has checked that the reader has the capability. */
void control_init(struct control *control, const struct model *model, enum control_kind kind,
                  unsigned value);

/* Whether a raw escape is one that the model's manual documents, and so cannot touch a card. */
bool control_is_documented(const struct model *model, const uint8_t *escape, size_t size);

/*
 * For each model: build the escape for control->kind, read its answer (false if that is malformed
 * or a refusal), and recognise a documented escape.
 */
size_t acr40t_build(struct control *control);
bool acr40t_read(struct control *control, const uint8_t *answer, size_t size);
bool acr40t_is_documented(const uint8_t *escape, size_t size);
size_t acr33u_build(struct control *control);
bool acr33u_read(struct control *control, const uint8_t *answer, size_t size);
bool acr33u_is_documented(const uint8_t *escape, size_t size);
