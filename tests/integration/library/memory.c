/* Scenarios with memory cards, through the blocking calls. */
#include <string.h>

#include "scenario.h"

static void swap_to(const char *command)
{
	ask(command);
	OK(slotd_wait_card(slot, SLOTD_WAIT_NEXT, NULL));
}

void memory_with_a_code(void)
{
	const struct slotd_memory_code old = { NULL, BYTES("\xFF\xFF") },
				       new = { "psc", BYTES("42") };
	const struct slotd_memory card = { "sle4428" }, opened = { "sle4428", &old, 1 };
	const struct slotd_chip_identity *identity;
	const struct slotd_memory_result *result;
	const struct slotd_chips *chips;

	OK(slotd_list_chips(slotd, &chips));
	CHECK(chips->count > 30 && chips->chips[0]->zones[0]->size == chips->chips[0]->size);
	slotd_result_free(chips);
	swap_to("sim plug acr40t sle4428");
	OK(slotd_identify_chip(slot, &identity));
	CHECK(identity->atr_size == 6 && strcmp(identity->candidates[0], "sle4418") == 0);
	slotd_result_free(identity);

	EXPECT(slotd_memory_write(slot, &card, 0x3F0, BYTES("hi"), 0, &result),
	       SLOTD_ERROR_NOT_WRITTEN);
	CHECK(result->cause == SLOTD_CAUSE_NO_CODE && result->bad_address == 0x3F0);
	slotd_result_free(result);
	EXPECT(slotd_memory_read(slot, &card, 0, 0, SLOTD_MEMORY_CARRY, NULL), SLOTD_ERROR_INVALID);
	EXPECT(slotd_memory_write(slot, &card, 0, NULL, 1, 0, NULL), SLOTD_ERROR_INVALID);
	EXPECT(slotd_memory_inspect(slot, NULL, 0, NULL), SLOTD_ERROR_INVALID);

	OK(slotd_begin(slot, 0, NULL));
	OK(slotd_memory_present_code(slot, &opened, 0, NULL));
	OK(slotd_memory_write(slot, &card, 0x3F0, BYTES("hi"), 0, NULL));
	OK(slotd_memory_protect(slot, &card, 0x3F1, 1, "i", SLOTD_MEMORY_IRREVERSIBLE, NULL));
	OK(slotd_memory_change_code(slot, &card, &new, SLOTD_MEMORY_IRREVERSIBLE, NULL));
	OK(slotd_end(slot, SLOTD_LEAVE));

	OK(slotd_memory_read(slot, &card, 0x3F0, 0, 0, &result));
	CHECK(result->size == 16 && memcmp(result->data, "hi", 2) == 0);
	CHECK(!slotd_memory_is_protected(result, 0x3F0) &&
	      slotd_memory_is_protected(result, 0x3F1));
	CHECK(slotd_memory_is_hidden(result, 0x3FF) && !slotd_memory_is_hidden(result, 0x400));
	slotd_result_free(result);
	EXPECT(slotd_memory_present_code(slot, &opened, 0, NULL), SLOTD_ERROR_WRONG_CODE);
	OK(slotd_memory_inspect(slot, &card, 0, &result));
	CHECK(result->tries_count == 1 && result->tries[0]->left == 7);
	slotd_result_free(result);
}

void memory_with_value_and_fuses(void)
{
	const struct slotd_memory plain = { "at24c02" };
	const struct slotd_memory_code code = { NULL, BYTES("\x0F\x0F") };
	const struct slotd_memory prepaid = { "sle5536" }, fused = { "at88sc102", &code, 1 };
	const struct slotd_memory_result *result;

	swap_to("sim plug acr38x sle5536,value=100");
	OK(slotd_memory_debit(slot, &prepaid, 30, 110, NULL, 0, &result));
	CHECK(result->value->before == 100 && result->value->now == 80);
	slotd_result_free(result);
	OK(slotd_memory_authenticate(slot, &prepaid, BYTES("123456"), NULL, 0, 0,
	                             SLOTD_MEMORY_CHAINED, &result));
	EXPECT(result->size, 2);
	slotd_result_free(result);

	swap_to("sim swap at88sc102,memory=0x20:00");
	OK(slotd_memory_blow_fuse(slot, &fused, "issuer", SLOTD_MEMORY_IRREVERSIBLE, &result));
	CHECK(result->fuse_count == 3 && !result->fuses[1]->blown && result->fuses[2]->blown);
	slotd_result_free(result);
	OK(slotd_memory_erase(slot, &fused, 0x20, BYTES("\xFF\xFF\xFF\xFF\xFF\xFF"),
	                      SLOTD_MEMORY_IRREVERSIBLE, &result));
	CHECK(result->offset == 0x16 && result->done == 64);
	slotd_result_free(result);

	swap_to("sim swap at24c02");
	EXPECT(slotd_record_read(slot, &plain, 0, 2, 0, NULL), SLOTD_ERROR_NO_RECORD);
	OK(slotd_record_write(slot, &plain, 0, BYTES("42"), NULL, &(uint32_t){ 0 }, 0, NULL));
	EXPECT(slotd_record_write(slot, &plain, 0, BYTES("40"), "41", NULL, 0, &result),
	       SLOTD_ERROR_UNEXPECTED_DATA);
	CHECK(result->record->sequence == 1 && memcmp(result->data, "42", 2) == 0);
	slotd_result_free(result);
	OK(slotd_memory_write_if(slot, &plain, 0x40, BYTES("a"), "\xFF", SLOTD_MEMORY_IGNORE_ATR,
	                         NULL));
	EXPECT(slotd_memory_write_if(slot, &plain, 0x40, BYTES("a"), NULL, 0, NULL),
	       SLOTD_ERROR_INVALID);
}
