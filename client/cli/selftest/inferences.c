/* What slotd assumes of some models without a document that says so. */
#include "selftest/inferences.h"

#define PERSON "a person at a terminal"

const struct inference_text inference_texts[INFERENCE_COUNT] = {
	[INFERENCE_ACR40T_SWITCH] = { "acr40t", "its slot has a switch", PERSON },
	[INFERENCE_ACR40T_NO_BUTTON] = { "acr40t",
	                                 "without a button it refuses the button's commands",
	                                 "that variant" },
	[INFERENCE_ACR40T_PRESS] = { "acr40t", "in mode 1 the card is back after a press",
	                             "a button, a card and " PERSON },
	[INFERENCE_ACR38X_CLASS_FF] = { "acr38x",
	                                "class FF reaches the reader while a T=1 card is active",
	                                "a T=1 card" },
	[INFERENCE_ACR38X_TYPE_RESETS] = { "acr38x", "choosing a card type resets the card",
	                                   "a command that leaves a trace on the card, and the "
	                                   "test sends none" },
	[INFERENCE_ACR33U_LENGTH] = { "acr33u", "an escape's length has its high byte first",
	                              PERSON },
	[INFERENCE_ACR33U_SAMS] = { "acr33u",
	                            "slots 2 to 4 are SAM sockets, where a power-on finds the card",
	                            "a SAM" },
	[INFERENCE_ACR30U_USB_ID] = { "acr30u", "its USB ID is 072f:0001",
	                              "a reader with that ID" },
	[INFERENCE_ACR30U_STATUS] = { "acr30u", "its framing and its status command",
	                              "the vendor step" },
	[INFERENCE_ACR30U_POWER] = { "acr30u", "its power commands", "a card" },
	[INFERENCE_ACR30U_T0] = { "acr30u", "its command for T=0", "a T=0 card" },
	[INFERENCE_ACR30U_T1] = { "acr30u", "its command for T=1", "a T=1 card" },
	[INFERENCE_ACR30U_BLOCK] = { "acr30u", "it carries T=1 blocks of 128 bytes",
	                             "a T=1 card that takes them" },
	[INFERENCE_ACR30U_MESSAGES] = { "acr30u", "its messages for a card's movements", PERSON },
	[INFERENCE_ACR30U_REFUSAL] = { "acr30u", "how it refuses an unreadable command",
	                               "a damaged command, and slotd sends none" },
};
