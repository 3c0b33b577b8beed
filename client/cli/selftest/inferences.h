/* What slotd assumes of some models without a document that says so. docs/readers.md lists them. */
#pragma once

enum inference {
	INFERENCE_ACR40T_SWITCH,
	INFERENCE_ACR40T_NO_BUTTON,
	INFERENCE_ACR40T_PRESS,
	INFERENCE_ACR38X_CLASS_FF,
	INFERENCE_ACR38X_TYPE_RESETS,
	INFERENCE_ACR33U_LENGTH,
	INFERENCE_ACR33U_SAMS,
	INFERENCE_ACR30U_USB_ID,
	INFERENCE_ACR30U_STATUS,
	INFERENCE_ACR30U_POWER,
	INFERENCE_ACR30U_T0,
	INFERENCE_ACR30U_T1,
	INFERENCE_ACR30U_BLOCK,
	INFERENCE_ACR30U_MESSAGES,
	INFERENCE_ACR30U_REFUSAL,
	INFERENCE_COUNT,
};

enum finding {
	FINDING_UNTRIED,
	FINDING_CONFIRMED,
	FINDING_CONTRADICTED,
};

struct inference_text {
	const char *model, *claim;
	const char *needs; /* what the test would need in order to try the claim */
};

extern const struct inference_text inference_texts[INFERENCE_COUNT];
