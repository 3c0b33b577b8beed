/*
 * PC_to_RDR_Secure (CCID 1.1, 6.1.11). It ends in one of three ways:
 * - the card answers; under T=1 at TPDU level, t1.c takes over from its first block;
 * - the keypad times out or is cancelled, or the reader refuses the message: the card has seen
 *   nothing, so its session goes on and the T=1 link stays as it was;
 * - the exchange with the card fails, as any command may. The PIN is never asked for twice.
 */
#include "card/pin-entry.h"

#include "base/list.h"

#define SLOT_ERROR_PIN_MISMATCH 0x84 /* ACS's own */
#define FIELD_OFFSET_MAX 0x7F
#define SW_PIN_TIMEOUT 0x6400 /* These three are from PC/SC part 10. */
#define SW_PIN_CANCELLED 0x6401
#define SW_PIN_MISMATCH 0x6402

#define ESCAPE_TIMEOUT_MS 3000
#define KEY_RELEASE_MS 250
#define DEFAULT_TIMEOUT_S 80 /* above any pad's own */
#define TIMEOUT_SLACK_S 10

/* The answer to Gemalto's escape 6A. */
#define FEATURES_SIZE 21
#define FEATURES_CONDITIONS 3
#define FEATURES_FLAGS 8
#define FLAG_COUNTS_INDEXES 0x04

static bool runs_t1(const struct card *card)
{
	return card->reader->level == LEVEL_TPDU && card->power.protocol == PROTOCOL_T1;
}

static unsigned keypad_time_ms(const struct pin_structure *structure)
{
	unsigned each_s =
		structure->timeout_s > DEFAULT_TIMEOUT_S ? structure->timeout_s : DEFAULT_TIMEOUT_S;

	return (structure->modify ? 3 : 1) * (each_s + TIMEOUT_SLACK_S) * 1000;
}

static enum step prompt(struct pin_entry *entry)
{
	const struct pin_structure *structure = &entry->structure;
	bool pauses = !structure->modify && entry->quirks & PIN_VERIFY_AFTER_PAUSE;
	uint8_t prologue[T1_PROLOGUE_SIZE] = { 0 };
	struct card *card = entry->card;
	size_t size;

	if (entry->operation.stop_requested)
		return operation_fail(&entry->operation, ERROR_CANCELLED, "cancelled");
	if (runs_t1(card))
		t1_prepare_for_pin_pad(&entry->t1, &card->power.t1, structure->apdu.size,
		                       &entry->response, prologue);
	size = pin_structure_encode(structure, entry->quirks, prologue, entry->message);
	card->power.secret_presented = true;
	card->power.presentations++;

	entry->state = PIN_ENTRY_AT_KEYPAD;
	entry->operation.advances++;
	operation_send(&entry->operation,
	               (struct reader_command){
			       .verb = READER_SECURE,
			       .data = entry->message,
			       .size = size,
			       .commits = true,
			       .delay_ms = pauses ? KEY_RELEASE_MS : 0,
			       .keypad_ms = keypad_time_ms(structure),
			       /* The program may have put another secret into the APDU's data. */
			       .public_head = size - structure->apdu.size + APDU_HEADER_SIZE + 1,
			       .public_reply_tail = 2,
			       .mask_reply = runs_t1(card) ? t1_mask_reply : NULL,
		       });
	entry->operation.in_step = true;
	return STEP_SEND;
}

static enum step prepare(struct pin_entry *entry, const void *escape, size_t size)
{
	entry->state = PIN_ENTRY_PREPARING;
	return operation_send(&entry->operation, (struct reader_command){
							 .verb = READER_ESCAPE,
							 .data = escape,
							 .size = size,
							 .timeout_ms = ESCAPE_TIMEOUT_MS,
							 .public_head = ALL_PUBLIC,
							 .public_reply_head = ALL_PUBLIC,
						 });
}

/* The escapes are those that libccid sends to these models. */
static enum step start(struct pin_entry *entry)
{
	static const uint8_t get_features[] = { 0x6A };
	static const uint8_t leave_unpadded[] = { 0x80, 0x02, 0x00 };
	/* The reader puts the number of tries in place of the asterisk. */
	static const char load_prompts[] = "\xB2\xA0\x00\x4D\x4C"
					   "Your PIN?       "
					   "New PIN?        "
					   "New PIN again?  "
					   "PIN accepted    "
					   "Wrong PIN       "
					   "Time is up      "
					   "* tries remain  "
					   "Insert your card"
					   "Card failure    "
					   "PIN is blocked  ";
	const struct pin_structure *structure = &entry->structure;
	const struct card *card = entry->card;

	entry->quirks = card->reader->model->pin_quirks;
	entry->had_secret = card->power.secret_presented;
	if (runs_t1(card) && structure->apdu.size > card->power.t1.ifsc)
		return operation_fail(
			&entry->operation, ERROR_NOT_SUPPORTED,
			"a PIN pad sends one T=1 block, and this card's hold %u bytes",
			card->power.t1.ifsc);

	if (entry->quirks & PIN_TELLS_FEATURES)
		return prepare(entry, get_features, sizeof(get_features));
	if (entry->quirks & PIN_NEEDS_PROMPTS)
		return prepare(entry, load_prompts, sizeof(load_prompts) - 1);
	if (entry->quirks & PIN_PADS_UNASKED && !structure->modify && structure->format[1] == 0 &&
	    structure->apdu.size == APDU_HEADER_SIZE)
		return prepare(entry, leave_unpadded, sizeof(leave_unpadded));
	return prompt(entry);
}

static enum step on_prepared(struct pin_entry *entry, const struct reader_reply *in)
{
	struct pin_structure *structure = &entry->structure;

	/*
	 * If the escape that turns padding off has failed, the card would get a wrong PIN and lose
	 * a try. A failure of the other escapes does no harm.
	 */
	if (in->failed && entry->quirks & PIN_PADS_UNASKED)
		return operation_fail_reply(&entry->operation, in);
	if (!in->failed && entry->quirks & PIN_TELLS_FEATURES && in->size == FEATURES_SIZE) {
		structure->conditions &= in->data[FEATURES_CONDITIONS];
		if (structure->conditions == 0)
			structure->conditions = PIN_CONDITION_OK_KEY;
		if (in->data[FEATURES_FLAGS] & FLAG_COUNTS_INDEXES)
			entry->quirks &= ~PIN_MODIFY_ALL_INDEXES;
	}
	return prompt(entry);
}

/* Undoes what prompt() has noted, so that a PIN that is in force still belongs to its owner. */
static void note_card_untouched(struct pin_entry *entry)
{
	entry->card->power.secret_presented = entry->had_secret;
	entry->card->power.presentations--;
	entry->operation.failure.outcome = OUTCOME_NOT_SENT;
	entry->operation.needs_reset = false;
}

static enum step fail_at_keypad(struct pin_entry *entry, uint16_t status)
{
	static const char *const causes[][2] = {
		{ "PIN_TIMEOUT", "no PIN was entered in time" },
		{ "PIN_CANCELLED", "PIN entry was cancelled at the keypad" },
		{ "PIN_MISMATCH", "the new PIN was not entered the same way twice" },
	};

	note_card_untouched(entry);
	entry->operation.failure.reader_error = causes[status - SW_PIN_TIMEOUT][0];
	return operation_fail(&entry->operation, ERROR_PIN_NOT_ENTERED, "%s",
	                      causes[status - SW_PIN_TIMEOUT][1]);
}

/*
 * Many pads can end an entry only with the OK key, so such a pad is asked again with that
 * condition. The customer sees one prompt, because the pad refuses before it prompts.
 */
static enum step on_refused(struct pin_entry *entry, const struct reader_reply *in)
{
	struct pin_structure *structure = &entry->structure;

	note_card_untouched(entry);
	if (in->slot_error == pin_structure_conditions_offset(structure) &&
	    structure->conditions != PIN_CONDITION_OK_KEY) {
		structure->conditions = PIN_CONDITION_OK_KEY;
		return prompt(entry);
	}
	operation_fail_reply(&entry->operation, in);
	entry->operation.needs_reset = false;
	return STEP_FAILED;
}

static enum step collect(struct pin_entry *entry, const struct reader_reply *in)
{
	struct operation *operation = &entry->operation;

	if (in->failed)
		return operation_fail_reply(operation, in);
	if (!apdu_collect(operation, &entry->response, &entry->received, in->data, in->size))
		return STEP_FAILED;
	return apdu_reply_is_chained(operation, in) ? apdu_fetch_piece(operation) : STEP_DONE;
}

static enum step receive(struct pin_entry *entry, const struct reader_reply *in)
{
	struct operation *operation = &entry->operation;
	enum step step =
		runs_t1(entry->card) ? t1_step(&entry->t1, operation, in) : collect(entry, in);

	entry->state = PIN_ENTRY_RECEIVING;
	/* Under T=1, the card may report that the PIN's block did not reach it. */
	if (step == STEP_FAILED && operation->failure.outcome == OUTCOME_NOT_SENT)
		note_card_untouched(entry);
	if (step != STEP_DONE)
		return step;
	if (entry->response.size < 2) {
		operation->needs_reset = true;
		return operation_fail(operation, ERROR_READER,
		                      "the reader reported success but gave no status word");
	}
	entry->card->power.answered = true;
	return STEP_DONE;
}

/* Two bytes are too few for a T=1 block, so they are the reader's own status word. */
static enum step on_readers_status(struct pin_entry *entry, const struct reader_reply *in)
{
	uint16_t status = in->data[0] << 8 | in->data[1];

	if (status >= SW_PIN_TIMEOUT && status <= SW_PIN_MISMATCH)
		return fail_at_keypad(entry, status);
	return collect(entry, in);
}

static enum step on_keypad_reply(struct pin_entry *entry, const struct reader_reply *in)
{
	/* A status word starts with 6X. A block that was cut short starts with a NAD of 00. */
	if (!in->failed && runs_t1(entry->card) && in->size == 2 && in->data[0] >> 4 == 0x6)
		return on_readers_status(entry, in);
	if (!in->failed || in->presence == PRESENCE_ABSENT)
		return receive(entry, in);

	switch (in->slot_error) {
	case SLOT_ERROR_PIN_TIMEOUT:
		return fail_at_keypad(entry, SW_PIN_TIMEOUT);
	case SLOT_ERROR_PIN_CANCELLED:
		return fail_at_keypad(entry, SW_PIN_CANCELLED);
	case SLOT_ERROR_PIN_MISMATCH:
		return fail_at_keypad(entry, SW_PIN_MISMATCH);
	default:
		return in->slot_error <= FIELD_OFFSET_MAX ? on_refused(entry, in)
		                                          : receive(entry, in);
	}
}

static enum step pin_entry_step(struct operation *operation, const struct reader_reply *in)
{
	struct pin_entry *entry = container_of(operation, struct pin_entry, operation);

	if (!in)
		return start(entry);

	switch (entry->state) {
	case PIN_ENTRY_PREPARING:
		return on_prepared(entry, in);
	case PIN_ENTRY_AT_KEYPAD:
		/* The keypad is done, so the usual timeout for the card starts now. */
		operation->advances++;
		return on_keypad_reply(entry, in);
	case PIN_ENTRY_RECEIVING:
		break;
	}
	return receive(entry, in);
}

void pin_entry_init(struct pin_entry *entry, struct card *card)
{
	entry->operation = (struct operation){ .step = pin_entry_step };
	entry->card = card;
}

void pin_entry_done(struct pin_entry *entry)
{
	buffer_done(&entry->response);
}
