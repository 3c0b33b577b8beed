/* What can be wrong with a reader or its card, and what to do about it. */
#include "selftest/symptom.h"

#define TRY_USB "try another USB port and cable, without a hub"
#define CLEAN "clean the contacts of the card and the reader"
#define SLOW_DOWN "set a lower max-rate in the reader's section of slotd.conf"
#define FIRMWARE "ask the reader's maker for newer firmware"

static const struct {
	const char *name, *text, *remedy;
} symptoms[] = {
	[SYMPTOM_UNPLUGGED] = {
		"unplugged", "the reader left the USB bus",
		"check the reader's plug and cable, and give it a port with enough power",
	},
	[SYMPTOM_OVERCURRENT] = {
		"overcurrent", "the reader reported overcurrent or a hardware error",
		"take the card out, look for a short circuit in the slot, and try another card",
	},
	[SYMPTOM_CARD_LEFT] = {
		"card_left", "the card left the slot",
		"leave the card in until the test asks for it; if nobody touched it, the slot's "
		"switch is loose",
	},
	[SYMPTOM_MALFORMED_REPLY] = {
		"malformed_reply", "a reply was malformed",
		TRY_USB "; if replies stay malformed, " FIRMWARE,
	},
	[SYMPTOM_STRAY_REPLY] = {
		"stray_reply", "a reply belonged to no command",
		"plug the reader in again; if it still mixes up its replies, " FIRMWARE,
	},
	[SYMPTOM_REFUSAL] = {
		"refusal", "the reader refused a command",
		"check that no setting in slotd.conf gives it the wrong model, and " FIRMWARE,
	},
	[SYMPTOM_BAD_ATR] = {
		"bad_atr", "the card's ATR arrived damaged",
		CLEAN ", and try another card",
	},
	[SYMPTOM_NOISE] = {
		"noise", "bytes were damaged between reader and card",
		CLEAN "; if that does not help, " SLOW_DOWN,
	},
	[SYMPTOM_MUTE_CARD] = {
		"mute_card", "the card did not answer",
		"check that the card is the right way round, and " CLEAN "; then try another card, "
		"or " SLOW_DOWN,
	},
	[SYMPTOM_ENDLESS_WORK] = {
		"endless_work", "the card kept asking for more time",
		"try another card; if every card asks for time without end, " FIRMWARE,
	},
	[SYMPTOM_USB_FAULT] = {
		"usb_fault", "a USB transfer failed, or slotd had to restart the reader",
		TRY_USB ", and look for USB errors in 'dmesg'",
	},
	[SYMPTOM_LOST_REPLY] = {
		"lost_reply", "a command got no reply",
		TRY_USB ", and turn off USB autosuspend for the reader",
	},
	[SYMPTOM_LOST_POWER] = {
		"lost_power", "the card lost its power",
		"turn off USB autosuspend for the reader, and give it a port with enough power",
	},
	[SYMPTOM_WRONG_ANSWER] = {
		"wrong_answer", "an answer was not the card's",
		"take no payments with this reader until it passes; try another card, and "
		"if the answers are still wrong, " FIRMWARE,
	},
	[SYMPTOM_SLOW] = {
		"slow", "a command was far too slow",
		"run the test while the system and the reader's other slots are idle; then "
		"try another card",
	},
	[SYMPTOM_LOST_NOTICE] = {
		"lost_notice", "the reader did not report the card's movement",
		"the slot's switch is stuck or missing, or the reader loses its notices; programs "
		"should wait for cards and removals, since slotd then asks the reader itself",
	},
	[SYMPTOM_SLOT_TAKEN] = {
		"slot_taken", "another program has the slot",
		"'slotctl status' names the program that has the slot; run the test when it is done",
	},
	[SYMPTOM_DENIED] = {
		"denied", "an access rule stands in the way",
		"run the test as root, or as a user with the rights transmit and control",
	},
	[SYMPTOM_NO_DAEMON] = {
		"no_daemon", "slotd does not answer",
		"run 'slotctl doctor', and read 'journalctl -u slotd'",
	},
	[SYMPTOM_UNKNOWN] = {
		"unknown", "something unforeseen happened",
		"read 'journalctl -u slotd'",
	},
};

const char *symptom_name(enum symptom symptom)
{
	return symptoms[symptom].name;
}

const char *symptom_text(enum symptom symptom)
{
	return symptoms[symptom].text;
}

const char *symptom_remedy(enum symptom symptom)
{
	return symptoms[symptom].remedy;
}

enum symptom symptom_of_error(enum slotd_code code)
{
	switch (code) {
	case SLOTD_ERROR_NO_READER:
		return SYMPTOM_UNPLUGGED;
	case SLOTD_ERROR_NO_CARD:
	case SLOTD_ERROR_CARD_CHANGED:
		return SYMPTOM_CARD_LEFT;
	case SLOTD_ERROR_CARD_RESET:
		return SYMPTOM_LOST_POWER;
	case SLOTD_ERROR_CARD_MUTE:
		return SYMPTOM_MUTE_CARD;
	case SLOTD_ERROR_CARD_PROTOCOL:
		return SYMPTOM_WRONG_ANSWER;
	case SLOTD_ERROR_READER:
		return SYMPTOM_USB_FAULT;
	case SLOTD_ERROR_TIMEOUT:
		return SYMPTOM_LOST_REPLY;
	case SLOTD_ERROR_BUSY:
	case SLOTD_ERROR_EXCLUSIVE:
	case SLOTD_ERROR_TURN_LOST:
		return SYMPTOM_SLOT_TAKEN;
	case SLOTD_ERROR_DENIED:
		return SYMPTOM_DENIED;
	case SLOTD_ERROR_NO_DAEMON:
	case SLOTD_ERROR_DISCONNECTED:
	case SLOTD_ERROR_UNRESPONSIVE:
	case SLOTD_ERROR_SHUTDOWN:
	case SLOTD_ERROR_STALE:
	case SLOTD_ERROR_VERSION:
		return SYMPTOM_NO_DAEMON;
	default:
		return SYMPTOM_UNKNOWN;
	}
}
