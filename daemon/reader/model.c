/* The table of models: the one place that knows USB IDs. */
#include "reader/model.h"

#include <stdio.h>
#include <strings.h>

#include "base/list.h"

#define ACS 0x072F
#define TYPES(first, last) ((2U << (last)) - (1U << (first)))

static const char not_ccid[] = "this ACR38 predates CCID and has a protocol of its own; "
			       "use an ACR38x (CCID)";
static const char boot_loader[] = "the reader is in its boot loader; finish its firmware update";

static const struct model plain_ccid = { .key = "generic" };

static const struct model models[] = {
	{
		.vendor_id = ACS,
		.product_id = 0xB501,
		.key = "acr40t",
		.name = "ACS ACR40T ICC Reader",
		.features = MODEL_ACR40T_ESCAPES | MODEL_PSEUDO_APDUS,
		.memory_types = TYPES(1, 6),
		.memory_slots = 0x01,
	},
	{
		.vendor_id = ACS,
		.product_id = 0x90CC,
		.key = "acr38x",
		.name = "ACS ACR38x (CCID)",
		.pcsc_name = "ACS ACR 38U-CCID",
		.features = MODEL_PSEUDO_APDUS | MODEL_INFORMATION,
		.memory_types = TYPES(1, 9),
		.memory_slots = 0x01,
	},
	{
		.vendor_id = ACS,
		.product_id = 0x8300,
		.key = "acr33u",
		.name = "ACS ACR33U-A1",
		.pcsc_name = "ACS ACR33 ICC Reader",
		.features = MODEL_ACR33U_ESCAPES | MODEL_PSEUDO_APDUS | MODEL_INFORMATION,
		.memory_types = TYPES(1, 9),
		.memory_slots = 0x01, /* inferred from section 3.2 of its manual */
		.sam_slots = 0x1C,
	},
	{
		/* The ID is inferred; the configuration can bind this driver to another. */
		.vendor_id = ACS,
		.product_id = 0x0001,
		.key = "acr30u",
		.name = "ACS ACR30U",
		.framing = FRAMING_ACR30U,
		.features = MODEL_INFORMATION,
		.memory_types = TYPES(1, 2) | TYPES(5, 7),
		.memory_slots = 0x01,
	},
	/* Other ACR33Us and the ACR39U-SAM: plain CCID, but for their SAM sockets. */
	{ .vendor_id = ACS, .product_id = 0x8301, .sam_slots = 0xFC },
	{ .vendor_id = ACS, .product_id = 0x8302, .sam_slots = 0xFC },
	{ .vendor_id = ACS, .product_id = 0x8307, .sam_slots = 0xFC },
	{ .vendor_id = ACS, .product_id = 0xB104, .sam_slots = 0x02 },
	{ .vendor_id = ACS, .product_id = 0x9000, .unsupported = not_ccid },
	{ .vendor_id = ACS, .product_id = 0x90CF, .unsupported = not_ccid },
	{ .vendor_id = ACS, .product_id = 0xB500, .unsupported = boot_loader },
	{ .vendor_id = ACS, .product_id = 0xB504, .unsupported = boot_loader },
	{ .vendor_id = ACS, .product_id = 0xB505, .unsupported = boot_loader },
};

static bool covers_version(const struct model *model, uint16_t version)
{
	return model->last_version == 0 ||
	       (version >= model->first_version && version <= model->last_version);
}

const struct model *model_match(uint16_t vendor_id, uint16_t product_id, uint16_t version)
{
	for (const struct model *model = models; model < models + ARRAY_SIZE(models); model++)
		if (model->vendor_id == vendor_id && model->product_id == product_id &&
		    covers_version(model, version))
			return model;
	return &plain_ccid;
}

const struct model *model_find(uint16_t vendor_id, uint16_t product_id)
{
	return model_match(vendor_id, product_id, 0);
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
