/* The table of models: the one place that knows USB IDs. */
#include "reader/model.h"

#include <stdio.h>
#include <strings.h>

#include "base/list.h"

#define ID(vendor, product) .vendor_id = (vendor), .product_id = (product)
#define ACS(product) ID(0x072F, product)
#define VERSIONS(first, last) .first_version = (first), .last_version = (last)
#define SLOT(index) (1U << (index))
#define SLOTS_FROM(index) (0xFF & 0xFF << (index))
#define TYPES(first, last) ((2U << (last)) - (1U << (first)))

/* The ACR39's manual has the ACR38x's commands for the SLE44x8. Other chips are inferred. */
#define ACR39(product, text)                                                                       \
	ACS(product), .name = (text), .features = MODEL_PSEUDO_APDUS,                              \
		      .memory_types = TYPES(1, 2) | TYPES(5, 6), .memory_slots = SLOT(0)
#define AVIATOR_CHIP .features = MODEL_EXTENDED_APDUS, .pin_quirks = PIN_UNUSABLE
#define GEMPC_PINPAD                                                                               \
	(PIN_OK_KEY_ONLY | PIN_VERIFY_ONE_MESSAGE | PIN_MODIFY_ALL_INDEXES | PIN_NEEDS_PROMPTS)
#define DELL_KEYBOARD (PIN_VERIFY_NO_MESSAGE | PIN_VERIFY_AFTER_PAUSE)
#define SPR532 (PIN_MODIFY_NO_MESSAGE | PIN_MODIFY_ALL_INDEXES)

static const char not_ccid[] = "this ACR38 predates CCID and has a protocol of its own; "
			       "use an ACR38x (CCID)";
static const char boot_loader[] = "the reader is in its boot loader; finish its firmware update";

static const struct model plain_ccid = { .key = "generic" };

/* The first row that fits counts. docs/readers.md says what each correction rests on. */
static const struct model models[] = {
	{
		ACS(0xB501),
		.key = "acr40t",
		.name = "ACS ACR40T ICC Reader",
		.features = MODEL_ACR40T_ESCAPES | MODEL_PSEUDO_APDUS,
		.memory_types = TYPES(1, 6),
		.memory_slots = SLOT(0),
	},
	{
		ACS(0x90CC),
		.key = "acr38x",
		.name = "ACS ACR38x (CCID)",
		.pcsc_name = "ACS ACR 38U-CCID",
		.features = MODEL_PSEUDO_APDUS | MODEL_INFORMATION,
		.memory_types = TYPES(1, 9),
		.memory_slots = SLOT(0),
	},
	{
		ACS(0x8300),
		.key = "acr33u",
		.name = "ACS ACR33U-A1",
		.pcsc_name = "ACS ACR33 ICC Reader",
		.features = MODEL_ACR33U_ESCAPES | MODEL_PSEUDO_APDUS | MODEL_INFORMATION |
	                    MODEL_SHORT_APDUS,
		.pin_quirks = PIN_UNUSABLE,
		.memory_types = TYPES(1, 9),
		.memory_slots = SLOT(0), /* inferred from section 3.2 of its manual */
		.sam_slots = SLOT(2) | SLOT(3) | SLOT(4),
	},
	{
		/* The ID is inferred; the configuration can bind this driver to another. */
		ACS(0x0001),
		.key = "acr30u",
		.name = "ACS ACR30U",
		.framing = FRAMING_ACR30U,
		.features = MODEL_INFORMATION,
		.memory_types = TYPES(1, 2) | TYPES(5, 7),
		.memory_slots = SLOT(0),
	},
	{ ACR39(0xB100, "ACS ACR39U ICC Reader"), .key = "acr39u" },
	{ ACR39(0xB101, "ACS ACR39K ICC Reader") },
	{ ACR39(0xB102, "ACS ACR39T ICC Reader") },
	{ ACR39(0xB103, "ACS ACR39F ICC Reader") },
	{ ACR39(0xB104, "ACS ACR39U-SAM ICC Reader"), .sam_slots = SLOT(1) },
	{ ACR39(0xB10C, "ACS ACR39U ID1 Card Reader") },
	{ ACR39(0xB113, "ACS ACR39U-W1 Top ICC Reader") },
	{ ACR39(0xB114, "ACS ACR39U-W1 Edge ICC Reader") },
	{ ACR39(0xB116, "ACS ACR39U-W1 Top ICC Reader") },
	{ ACR39(0xB117, "ACS ACR39U-W1 Edge ICC Reader") },

	/* Plain CCID with SAM sockets: the other ACR33Us, the ACR89s, then contactless readers. */
	{ ACS(0x8301), .sam_slots = SLOTS_FROM(2), .pin_quirks = PIN_UNUSABLE },
	{ ACS(0x8302), .sam_slots = SLOTS_FROM(2), .pin_quirks = PIN_UNUSABLE },
	{ ACS(0x8307), .sam_slots = SLOTS_FROM(2), .pin_quirks = PIN_UNUSABLE },
	{ ACS(0x8900), .sam_slots = SLOTS_FROM(2) },
	{ ACS(0x8902), .sam_slots = SLOTS_FROM(2) },
	{ ACS(0x8901), .sam_slots = SLOTS_FROM(3) },
	{ ACS(0x2218), .sam_slots = SLOT(1) },
	{ ACS(0x221A), .sam_slots = SLOT(1), .pin_quirks = PIN_UNUSABLE },
	{ ACS(0x2220), .sam_slots = SLOT(1) },
	{ ACS(0x223B), .sam_slots = SLOT(1) },
	{ ACS(0x2259), .sam_slots = SLOT(1) },
	{ ACS(0x226B), .sam_slots = SLOT(1) },
	{ ACS(0x2303), .sam_slots = SLOT(1) },
	{ ACS(0x2307), .sam_slots = SLOT(1) },
	{ ACS(0x230A), .sam_slots = SLOT(1) },
	{ ACS(0x2206), .sam_slots = SLOTS_FROM(1) },
	{ ACS(0x2213), .sam_slots = SLOTS_FROM(1) },
	{ ACS(0x222E), .sam_slots = SLOTS_FROM(1) },
	{ ACS(0x2401), .sam_slots = SLOTS_FROM(1) },
	{ ACS(0x2211), .sam_slots = SLOT(2) },
	{ ACS(0x2224), .sam_slots = SLOT(2) },
	{ ACS(0x2242), .sam_slots = SLOT(2) },
	{ ACS(0x2301), .sam_slots = SLOT(2) },
	{ ACS(0x230B), .sam_slots = SLOT(2) },
	{ ACS(0x2234), .sam_slots = SLOTS_FROM(2) },
	{ ACS(0x2235), .sam_slots = SLOTS_FROM(2) },
	{ ACS(0x2236), .sam_slots = SLOTS_FROM(2) },
	{ ACS(0x2215), .sam_slots = SLOT(0) | SLOT(2) },
	{ ID(0x08E6, 0x3480), VERSIONS(0, 0x01FF),
	  .sam_slots = SLOTS_FROM(0) },               /* GemCore SIM Pro */
	{ ID(0x0424, 0x1202), .sam_slots = SLOT(1) }, /* Microchip SEC1210 */

	/* Descriptors that miscount the slots: the ACR32 and the ACR1222s. */
	{ ACS(0xB301), .slot_count = 1 },
	{ ACS(0x2207), .slot_count = 2 },
	{ ACS(0x2214), .slot_count = 2, .sam_slots = SLOT(1) },
	{ ACS(0x1280), .slot_count = 3, .sam_slots = SLOT(2) },

	/* Descriptors with the wrong exchange level. */
	{ ID(0x076B, 0x3A21), AVIATOR_CHIP },                     /* HID Aviator */
	{ ID(0x076B, 0x3031), AVIATOR_CHIP },                     /* OMNIKEY 3x21 */
	{ ID(0x076B, 0x6632), AVIATOR_CHIP },                     /* OMNIKEY 6121 */
	{ ID(0x046A, 0x00A7), AVIATOR_CHIP },                     /* Cherry Smart Terminal XX44 */
	{ ID(0x0BF8, 0x1024), AVIATOR_CHIP },                     /* Fujitsu D323 */
	{ ID(0x2F7C, 0x6007), .features = MODEL_EXTENDED_APDUS }, /* Diebold Nixdorf PN7362AU */
	{
		ID(0x046A, 0x00A1), /* Cherry KC 1000 SC */
		VERSIONS(0x0100, 0x0100),
		.features = MODEL_EXTENDED_APDUS,
		.pin_quirks = PIN_MODIFY_SOME_MESSAGE,
	},
	{ ACS(0x8202), .features = MODEL_SHORT_APDUS },                      /* APG8201Z */
	{ ACS(0x8306), .features = MODEL_SHORT_APDUS | MODEL_PACED_WRITES }, /* ACR85 */

	/* Faults on the bus. */
	{ ACS(0x2200), .features = MODEL_LATE_SEQUENCE | MODEL_NEEDS_POWER_OFF }, /* ACR122U */
	{ ACS(0x0102), .features = MODEL_NEEDS_POWER_OFF },                       /* AET62 */
	{ ACS(0x0103), .features = MODEL_NEEDS_POWER_OFF },
	{ ACS(0x8201), .features = MODEL_PACED_WRITES },       /* APG8201 */
	{ ID(0x08E6, 0x34D2), .features = MODEL_SILENT_WORK }, /* Thales eToken Fusion NFC */
	{ ID(0x08C3, 0x0401), VERSIONS(0, 0x4FFF), .features = MODEL_SILENT_WORK }, /* Precise */
	{ ID(0x08C3, 0x0402), VERSIONS(0, 0x4FFF), .features = MODEL_SILENT_WORK },
	{ ID(0x058F, 0x9520), VERSIONS(0, 0x0101), .features = MODEL_SILENT_WORK }, /* AU9520 */
	{ ID(0x0C4B, 0x0300), .features = MODEL_SILENT_WORK }, /* Reiner SCT cyberJack */

	/* Faults on the card's line. */
	{ ID(0x058F, 0x9540), .max_rate = 200000 }, /* Alcor Micro AU9540 and AU9560 */
	{ ID(0x0529, 0x0620), VERSIONS(0x0012, 0x0013),
	  .features = MODEL_NO_IFSD }, /* eToken 5110 */
	{ ID(0x0B0C, 0x0050), VERSIONS(0, 0x0100),
	  .features = MODEL_NO_IFSD },                                /* Todos Argos Mini II */
	{ ID(0x08E6, 0x4433), .features = MODEL_STARTS_IN_EMV_MODE }, /* GemPC433 */
	{ ID(0x046A, 0x0005), .features = MODEL_STARTS_IN_EMV_MODE }, /* Cherry XX33 */

	/* PIN pads. */
	{ ID(0x03F0, 0x0036), .pin_quirks = PIN_UNUSABLE }, /* HP keyboards */
	{ ID(0x03F0, 0x1024), .pin_quirks = PIN_UNUSABLE },
	{ ID(0x04F2, 0x1469), .pin_quirks = PIN_UNUSABLE },
	{ ID(0x0BF8, 0x1017), .pin_quirks = PIN_UNUSABLE },              /* Fujitsu keyboard */
	{ ID(0x0783, 0x0006), .pin_quirks = PIN_UNUSABLE },              /* C3PO LTC31 */
	{ ID(0x25DD, 0x3111), .pin_quirks = PIN_UNUSABLE },              /* Bit4id miniLector */
	{ ID(0x046A, 0x0010), .pin_quirks = PIN_MODIFY_THREE_MESSAGES }, /* Cherry XX44 */
	{ ID(0x046A, 0x003E), .pin_quirks = SPR532 },                    /* Cherry ST-2000 */
	{ ID(0x046A, 0x00A1), .pin_quirks = PIN_MODIFY_SOME_MESSAGE },   /* Cherry KC 1000 SC */
	{ ID(0x04E6, 0xE003), .pin_quirks = SPR532 | PIN_PADS_UNASKED },
	{ ID(0x413C, 0x2100), .pin_quirks = DELL_KEYBOARD | PIN_VERIFY_LIMITS_SWAPPED },
	{ ID(0x413C, 0x2101), .pin_quirks = DELL_KEYBOARD },
	{ ID(0x0982, 0x0008), .pin_quirks = GEMPC_PINPAD }, /* Covadis Vega */
	{ ID(0x08E6, 0x3478), .pin_quirks = GEMPC_PINPAD },
	{ ID(0x08E6, 0), .pin_quirks = PIN_TELLS_FEATURES | PIN_MODIFY_ALL_INDEXES }, /* Gemalto */

	{ ACS(0x0101), .unsupported = not_ccid },
	{ ACS(0x9000), .unsupported = not_ccid },
	{ ACS(0x9006), .unsupported = not_ccid },
	{ ACS(0x90CE), .unsupported = not_ccid },
	{ ACS(0x90CF), .unsupported = not_ccid },
	{ ACS(0x220C), .unsupported = boot_loader },
	{ ACS(0x2219), .unsupported = boot_loader },
	{ ACS(0x223D), .unsupported = boot_loader },
	{ ACS(0x225C), .unsupported = boot_loader },
	{ ACS(0x226A), .unsupported = boot_loader },
	{ ACS(0x2300), .unsupported = boot_loader },
	{ ACS(0x2302), .unsupported = boot_loader },
	{ ACS(0x2306), .unsupported = boot_loader },
	{ ACS(0x2309), .unsupported = boot_loader },
	{ ACS(0x2400), .unsupported = boot_loader },
	{ ACS(0xB500), .unsupported = boot_loader },
	{ ACS(0xB504), .unsupported = boot_loader },
	{ ACS(0xB505), .unsupported = boot_loader },
};

static bool covers_version(const struct model *model, uint16_t version)
{
	return model->last_version == 0 ||
	       (version >= model->first_version && version <= model->last_version);
}

const struct model *model_match(uint16_t vendor_id, uint16_t product_id, uint16_t version)
{
	for (const struct model *model = models; model < models + ARRAY_SIZE(models); model++)
		if (model->vendor_id == vendor_id &&
		    (model->product_id == product_id || model->product_id == 0) &&
		    covers_version(model, version))
			return model;
	return &plain_ccid;
}

const struct model *model_named(const char *name)
{
	char id[sizeof("ffff:ffff")];

	for (const struct model *model = models; model < models + ARRAY_SIZE(models); model++) {
		snprintf(id, sizeof(id), "%04x:%04x", model->vendor_id, model->product_id);
		if (strcasecmp(name, id) == 0 || (model->key && strcasecmp(name, model->key) == 0))
			return model;
	}
	return strcasecmp(name, plain_ccid.key) == 0 ? &plain_ccid : NULL;
}

const struct model *model_for_framing(enum framing framing)
{
	for (size_t i = 0; i < ARRAY_SIZE(models) && framing != FRAMING_CCID; i++)
		if (models[i].framing == framing)
			return &models[i];
	return &plain_ccid;
}
