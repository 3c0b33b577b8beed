/*
 * Only the greeting, a status query, must succeed. It is repeated until the reader answers or the
 * queue reports it as stuck. A reader that refuses a setting is still of use.
 */
#include "reader/acr30u/acr30u.h"
#include "reader/ccid/descriptor.h"
#include "reader/driver.h"

#define SETUP_TIMEOUT_MS 2000
#define SETUP_PATIENCE_MS 60000

static struct operation *prepare_command(struct setup *setup, struct reader_command command)
{
	command.timeout_ms = SETUP_TIMEOUT_MS;
	command.public_head = ALL_PUBLIC;
	simple_command_init(&setup->simple, command);
	return &setup->simple.operation;
}

static const struct reader_command power_off = { .verb = READER_POWER_OFF };

static const struct reader_command notification_on = {
	.verb = READER_NATIVE,
	.instruction = ACR30U_SET_NOTIFICATION,
	.data = (const uint8_t[]){ 0x01 },
	.size = 1,
};

static struct operation *prepare_control(struct setup *setup, enum control_kind kind,
                                         unsigned value)
{
	const struct model *model = setup->runner.reader->traits.model;

	if (!(model->features & MODEL_ACR40T_ESCAPES))
		return NULL;
	control_init(&setup->control, model, kind, value);
	return &setup->control.operation;
}

static struct operation *prepare_button_mode(struct setup *setup)
{
	const struct reader *reader = setup->runner.reader;
	enum button_mode wanted = reader->settings.button ? reader->settings.button : BUTTON_EVENTS;
	enum button_mode found = setup->control.value;

	if (!reader->identity->can[CAPABILITY_BUTTON] || wanted == BUTTON_KEEP || wanted == found)
		return NULL;
	return prepare_control(setup, CONTROL_BUTTON_MODE, wanted);
}

/* Returns NULL if the stage does not apply to this reader. */
static struct operation *prepare_stage(struct setup *setup)
{
	const struct reader *reader = setup->runner.reader;

	switch (setup->stage) {
	case SETUP_GREETING:
		return prepare_command(setup, (struct reader_command){ .verb = READER_STATUS });
	case SETUP_WAKING:
		/*
		 * After a repair without a reset, the reader is awake and cards may have sessions.
		 */
		if (!(reader->traits.model->features & MODEL_NEEDS_POWER_OFF) ||
		    (reader->has_slots && reader->recovery.repair != USB_REPAIR_RESET))
			return NULL;
		return prepare_command(setup, power_off);
	case SETUP_RATES:
		if (!reader->traits.rates_listed || reader->traits.negotiator == NEGOTIATOR_READER)
			return NULL;
		return prepare_command(setup, (struct reader_command){ .verb = READER_GET_RATES });
	case SETUP_NOTIFICATION:
		return reader->driver == &acr30u_driver ? prepare_command(setup, notification_on)
		                                        : NULL;
	case SETUP_VOLTAGE:
		if (!reader->settings.voltage)
			return NULL;
		return prepare_control(setup, CONTROL_VOLTAGE, reader->settings.voltage);
	case SETUP_BUTTON_PROBE:
		/* The variants with and without a button share one USB ID. */
		return prepare_control(setup, CONTROL_BUTTON_MODE, BUTTON_UNSET);
	case SETUP_BUTTON_MODE:
		return prepare_button_mode(setup);
	case SETUP_OVER:
	case SETUP_POWERING_OFF:
		break;
	}
	return NULL;
}

static void run_from(struct setup *setup, enum setup_stage stage)
{
	for (setup->stage = stage; setup->stage < SETUP_OVER; setup->stage++) {
		struct operation *operation = prepare_stage(setup);

		if (operation) {
			runner_start(&setup->runner, operation, SETUP_PATIENCE_MS);
			return;
		}
	}
	reader_report(setup->runner.reader, READER_SET_UP, NULL);
}

static void take_result(struct setup *setup)
{
	struct reader *reader = setup->runner.reader;
	const struct failure *failure = &setup->control.operation.failure;

	if (setup->stage == SETUP_RATES)
		ccid_read_rates(&reader->traits, setup->simple.answer.data,
		                setup->simple.answer.size);
	else if (setup->stage == SETUP_BUTTON_PROBE && !failure->code)
		reader->identity->can[CAPABILITY_BUTTON] = true;
	else if (setup->stage == SETUP_BUTTON_PROBE && reader->settings.button &&
	         reader->settings.button != BUTTON_KEEP)
		reader_warn_setting(reader, "button", "this reader has no button");
	else if ((setup->stage == SETUP_VOLTAGE || setup->stage == SETUP_BUTTON_MODE) &&
	         failure->code)
		reader_warn_setting(reader, setup->stage == SETUP_VOLTAGE ? "voltage" : "button",
		                    failure->message);
}

static void power_off_from(struct setup *setup, unsigned slot)
{
	setup->stage = SETUP_POWERING_OFF;
	if (slot == setup->runner.reader->traits.slot_count) {
		reader_report(setup->runner.reader, READER_SET_UP, NULL);
		return;
	}
	setup->runner.slot = slot;
	runner_start(&setup->runner, prepare_command(setup, power_off), SETUP_PATIENCE_MS);
}

static void on_stage_ended(struct runner *runner)
{
	struct setup *setup = container_of(runner, struct setup, runner);
	enum setup_stage next = setup->stage + 1;

	take_result(setup);
	simple_command_done(&setup->simple);
	if (setup->stage == SETUP_OVER)
		return;
	if (setup->stage == SETUP_POWERING_OFF) {
		power_off_from(setup, runner->slot + 1);
		return;
	}
	/* Some readers miss the first command after a bus reset, so another reset is no cure. */
	if (setup->stage == SETUP_GREETING && setup->simple.operation.failure.code)
		next = SETUP_GREETING;
	if (setup->again && next > SETUP_VOLTAGE)
		next = SETUP_VOLTAGE;
	setup->again = false;
	run_from(setup, next);
}

void setup_init(struct setup *setup, struct reader *reader)
{
	runner_init(&setup->runner, reader, 0, URGENCY_SETUP, on_stage_ended);
}

void setup_start(struct setup *setup)
{
	setup->runner.slot = 0;
	run_from(setup, SETUP_GREETING);
}

void setup_reconfigure(struct setup *setup)
{
	if (setup->runner.operation)
		setup->again = true;
	else
		run_from(setup, SETUP_VOLTAGE);
}

void setup_stop(struct setup *setup)
{
	setup->stage = SETUP_OVER;
	runner_cut(&setup->runner, ERROR_CANCELLED, "the reader is closing");
}

void setup_power_off(struct setup *setup)
{
	setup_stop(setup);
	power_off_from(setup, 0);
}
