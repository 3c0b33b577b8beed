/* A reader: a USB device with slots, whose firmware is given by its model. */
#pragma once

#include <event2/event.h>

#include "reader/abilities.h"
#include "reader/counters.h"
#include "reader/fault.h"
#include "reader/pin-pad.h"
#include "reader/quirks.h"
#include "usb/device.h"

struct command;
struct model;
struct replay;
struct slot;

enum wedge {
	WEDGE_NONE,
	WEDGE_UNTIL_ABORT,
	WEDGE_UNTIL_RESET,
};

/* One interface: its pipes and the commands in progress on them. */
struct channel {
	struct reader *reader;
	unsigned number;
	struct abilities abilities;
	struct slot *slots;
	struct usb_endpoint *out, *in, *interrupt;

	GByteArray *input;
	GQueue commands;
	struct command *late; /* answered just before the next command */
	enum wedge wedge;
	unsigned missed;           /* commands since the last bus reset */
	int abort_value;           /* wValue of an ABORT request that awaits its message, or -1 */
	int forgotten_abort_value; /* the same, when the reader was last reset */
};

enum button_mode {
	BUTTON_POLLED,
	BUTTON_REMOVES_CARD,
	BUTTON_DISABLED,
};

/* What the host can set. The reader forgets it all when it is reset. */
struct settings {
	uint8_t voltage_sequence, button_mode, leds;
	bool buzzer, card_messages, stay_slow;
	bool got_power_off;
};

struct reader {
	struct usb_device usb;
	const struct model *model;
	struct replay *replay; /* NULL unless it plays a recording */
	struct quirks quirks;
	struct pin_pad pin_pad;
	char *description, *firmware;
	GByteArray *rates;
	struct channel channels[USB_INTERFACES_MAX];
	struct slot *slots;
	unsigned slot_count;

	struct settings settings;
	bool has_button, pressed;
	struct event *button_timer, *departure_timer;
	GByteArray *last_frame; /* the ACR30U repeats it on request */
	struct counters counters;
	bool leaving;  /* to be unplugged at the end of this turn of the loop */
	bool replaced; /* its successor is on the same port */
};

struct reader *reader_new(const char *description, char **error);
void reader_set_port(struct reader *reader, unsigned port);
/* The reader's cards go to the wallet. */
void reader_free(struct reader *reader);

/*
 * Acts as a loss of power: the cards go off, settings and commands are lost, and no host is told.
 */
void reader_forget(struct reader *reader);
/* These carry out the control commands of the same names. Errors go to the spec. */
void reader_suspend(struct reader *reader, struct spec *spec);
void reader_glitch(struct reader *reader, struct spec *spec);
void reader_notice(struct reader *reader, struct spec *spec);
void reader_set_button(struct reader *reader, bool pressed);
void reader_draw_fault(struct reader *reader, int slot, unsigned steps, int ins,
                       struct fault *ret_fault);
json_t *reader_describe(const struct reader *reader);
