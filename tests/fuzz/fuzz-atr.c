/* The daemon's and slotctl's readers of an ATR, which were written apart, check each other. */
#include "card/emv.h"
#include "card/negotiation.h"
#include "card/rate.h"
#include "fuzz.h"
#include "parse/atr.h"

static void check_report(const struct atr_report *report, size_t size)
{
	size_t end = 0;

	for (size_t i = 0; i < report->count; i++) {
		require(report->fields[i].offset == end && report->fields[i].size > 0);
		require_printable(report->fields[i].meaning, sizeof(report->fields[i].meaning));
		end += report->fields[i].size;
	}
	require(end <= size && (report->problem || end == size));
}

/* What EMV's rules accept, the daemon can run. */
static void check_emv(const uint8_t *data, size_t size, const struct atr *atr, const char *defect)
{
	char reason[EMV_REASON_SIZE];
	bool cold = emv_check_atr(data, size, false, reason) == EMV_ACCEPTED;
	bool warm = emv_check_atr(data, size, true, reason) == EMV_ACCEPTED;

	if (!warm)
		require_printable(reason, sizeof(reason));
	require(warm == !*reason && (warm || !cold));
	require(!warm || (!defect && !atr->flaw && atr->protocols));
}

static void check_negotiation(const struct atr *atr)
{
	static const struct model plain;
	static const struct reader_traits reader = {
		.model = &plain,
		.level = LEVEL_TPDU,
		.protocols = PROTOCOL_BIT(PROTOCOL_T0) | PROTOCOL_BIT(PROTOCOL_T1),
		.clock_khz = 4000,
		.max_rate = 344086,
		.max_block = 261,
	};
	struct card card = { .reader = &reader, .atr = *atr };
	struct operation operation = { 0 };
	struct negotiation negotiation;

	require(atr->t1_ifsc > 0 && atr->t1_ifsc <= T1_INFORMATION_MAX);
	if (!negotiation_is_possible(&card))
		return;
	require(negotiation_start(&negotiation, &operation, &card, PROTOCOL_NONE) != STEP_FAILED);
	require(atr->protocols & PROTOCOL_BIT(negotiation.protocol));
	require(rate_is_supported(&reader, negotiation.fidi));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct atr_report report;
	struct atr atr;
	const char *defect = atr_parse(&atr, data, size);

	atr_explain(&report, data, size);
	check_report(&report, size);
	/* The daemon is the more lenient, as it has to get real cards going. */
	require(report.problem || (!defect && !atr.flaw));
	check_emv(data, size, &atr, defect);
	if (!defect)
		check_negotiation(&atr);
	return 0;
}
