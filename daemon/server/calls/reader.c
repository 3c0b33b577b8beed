/* The calls that address a reader. Those that cannot disturb a card need no turn. */
#include "reader/acs/control.h"
#include "server/calls/calls.h"
#include "server/convert.h"

struct control_call {
	struct request *request;
	struct identity *reader;
	struct runner runner;
	struct timer wait;
	struct control control;
};

static void convert_capabilities(Slotd__ReaderCapabilities *to, uint32_t *types,
                                 const struct reader_information *from)
{
	slotd__reader_capabilities__init(to);
	to->max_command = from->max_command;
	to->max_response = from->max_response;
	to->card_types = types;
	for (unsigned type = 0; type < 16; type++)
		if (from->card_types & 1U << type)
			types[to->n_card_types++] = type;
	to->selected_type = from->selected_type;
	to->card_present = from->card_present;
	to->card_powered = from->card_powered;
}

/* While another client holds the slot, the reader is not asked, and its last answer is used. */
static void recall_or_remember(struct control_call *call)
{
	struct self_description *said = &call->control.said;
	bool was_asked = call->control.operation.command.timeout_ms > 0;

	if (!was_asked) {
		enum card_state state = call->request->slot->view.state;

		*said = call->reader->last_said;
		said->information.card_present = state != CARD_ABSENT;
		said->information.card_powered = state == CARD_READY;
	} else if (*said->firmware) {
		call->reader->last_said = *said;
	}
}

static void reply_reader_info(struct request *request)
{
	struct control_call *call = request->state;
	struct self_description *said = &call->control.said;
	Slotd__ReaderInfo info = SLOTD__READER_INFO__INIT;
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	Slotd__ReaderCapabilities capabilities;
	struct wire_reader reader;
	uint32_t types[16];

	recall_or_remember(call);
	info.reader = convert_reader(&reader, call->reader);
	info.firmware = said->firmware;
	if (said->has_information) {
		convert_capabilities(&capabilities, types, &said->information);
		info.capabilities = &capabilities;
	}
	reply.result_case = SLOTD__REPLY__RESULT_READER_INFO;
	reply.reader_info = &info;
	request_reply(request, &reply);
}

static void reply_control(struct request *request)
{
	const struct control *control = &((struct control_call *)request->state)->control;
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	Slotd__Voltage voltage = SLOTD__VOLTAGE__INIT;
	Slotd__Button button = SLOTD__BUTTON__INIT;

	if (request->job.failure.code) {
		request_reply_empty(request);
		return;
	}
	if (control->kind == CONTROL_FIRMWARE) {
		reply_reader_info(request);
		return;
	}
	if (control->kind == CONTROL_VOLTAGE) {
		voltage.sequence = (Slotd__Voltage__Sequence)control->value;
		reply.result_case = SLOTD__REPLY__RESULT_VOLTAGE;
		reply.voltage = &voltage;
	} else if (control->kind == CONTROL_BUTTON_MODE) {
		button.mode = (Slotd__Button__Mode)control->value;
		reply.result_case = SLOTD__REPLY__RESULT_BUTTON;
		reply.button = &button;
	}
	request_reply(request, &reply);
}

static void on_control_ended(struct runner *runner)
{
	struct control_call *call = container_of(runner, struct control_call, runner);
	struct job *job = &call->request->job;

	job->failure = call->control.operation.failure;
	if (job->failure.code == ERROR_CANCELLED)
		job_fail_as_cancelled(job);
	reply_control(call->request);
}

/* A command that the reader has already is left to finish, since an abort could hit a card. */
static void withdraw(struct control_call *call, enum error code, const char *why)
{
	if (!call->runner.has_sent)
		runner_cut(&call->runner, code, why);
}

static void cancel_control(struct request *request)
{
	withdraw(request->state, ERROR_CANCELLED, "cancelled");
}

static void on_wait_over(void *owner)
{
	withdraw(owner, ERROR_TIMEOUT, "the reader is busy with another command; try again later");
}

static void release_control(void *state)
{
	struct control_call *call = state;

	timer_stop(&call->wait);
	identity_unref(call->reader);
}

static struct control_call *prepare_control(struct request *request, unsigned rights,
                                            enum control_kind kind, unsigned value)
{
	const struct slot *slot = request_find_reader_slot(request, rights);
	struct control_call *call =
		slot ? request_allocate_state(request, sizeof(*call), release_control) : NULL;

	if (!call)
		return NULL;
	call->request = request;
	timer_init(&call->wait, on_wait_over, call);
	call->reader = identity_ref(slot->view.reader);
	control_init(&call->control, slot->reader->traits.model, kind, value);
	return call;
}

static void run_without_turn(struct control_call *call)
{
	struct request *request = call->request;
	uint32_t wait_ms = request_wait_timeout_ms(request);

	request->cancel = cancel_control;
	timer_start(&call->wait, wait_ms);
	runner_init(&call->runner, request->slot->reader, request->slot->view.index, URGENCY_ASIDE,
	            on_control_ended);
	runner_start(&call->runner, &call->control.operation,
	             wait_ms + config_current()->command_timeout_ms);
}

static void control_reader(struct request *request, enum capability capability, const char *what,
                           enum control_kind kind, unsigned value)
{
	bool only_reads = (kind == CONTROL_VOLTAGE || kind == CONTROL_BUTTON_MODE) && value == 0;
	struct control_call *call =
		prepare_control(request, only_reads ? RIGHT_WATCH : RIGHT_CONTROL, kind, value);

	if (call && call->reader->can[capability])
		run_without_turn(call);
	else if (call)
		request_fail(request, ERROR_NOT_SUPPORTED,
		             "%s is not supported by this reader (%s)", what, call->reader->name);
}

void call_get_reader_info(struct request *request)
{
	struct control_call *call = prepare_control(request, RIGHT_WATCH, CONTROL_FIRMWARE, 0);

	if (!call)
		return;
	if (call->reader->can[CAPABILITY_INFORMATION]) {
		/* This query travels as an APDU, so it needs a turn like any other APDU. */
		request->job.operation = &call->control.operation;
		request->job.spares_card = true;
		request->job.only_looks = true;
		/*
		 * A client that may only watch must not set a timeout, whose abort could hit the
		 * card.
		 */
		request->job.run_timeout_ms = 0;
		request_submit(request, reply_control);
	} else if (call->reader->can[CAPABILITY_FIRMWARE]) {
		run_without_turn(call);
	} else {
		reply_reader_info(request);
	}
}

void call_set_leds(struct request *request)
{
	const Slotd__SetLeds *leds = request->message->set_leds;

	control_reader(request, CAPABILITY_LEDS, "setting LEDs", CONTROL_LEDS,
	               (leds->green ? LED_GREEN : 0) | (leds->red ? LED_RED : 0) |
	                       (leds->blue ? LED_BLUE : 0));
}

void call_beep(struct request *request)
{
	control_reader(request, CAPABILITY_BUZZER, "a buzzer", CONTROL_BUZZER,
	               !request->message->beep->stop);
}

void call_voltage(struct request *request)
{
	int sequence = request->message->voltage->sequence;

	if (request_check_enum(request, "voltage sequence", sequence, SEQUENCE_FALLING))
		control_reader(request, CAPABILITY_VOLTAGE, "a voltage sequence", CONTROL_VOLTAGE,
		               sequence);
}

void call_button(struct request *request)
{
	int mode = request->message->button->mode;

	if (request_check_enum(request, "button mode", mode, BUTTON_OFF))
		control_reader(request, CAPABILITY_BUTTON, "a button", CONTROL_BUTTON_MODE, mode);
}

static void on_escaped(struct request *request)
{
	const struct simple_command *simple = request->state;
	Slotd__Reply reply = SLOTD__REPLY__INIT;
	Slotd__Escape answer = SLOTD__ESCAPE__INIT;

	if (!request->job.failure.code) {
		answer.data = (ProtobufCBinaryData){ simple->answer.size, simple->answer.data };
		reply.result_case = SLOTD__REPLY__RESULT_ESCAPE;
		reply.escape = &answer;
	}
	request_reply(request, &reply);
}

static void release_simple_command(void *state)
{
	simple_command_done(state);
}

void call_escape(struct request *request)
{
	ProtobufCBinaryData data = request->message->escape->data;
	const struct slot *slot = request_find_reader_slot(request, RIGHT_CONTROL);
	struct simple_command *simple;
	bool documented;

	if (!slot)
		return;
	/* For all we know, any other escape can do anything to any card in the reader. */
	documented = control_is_documented(slot->reader->traits.model, data.data, data.len);
	if (!documented && !request_check_reader_rights(request, slot, RIGHTS_ALL))
		return;
	simple = request_allocate_state(request, sizeof(*simple), release_simple_command);
	if (!simple)
		return;
	simple_command_init(simple, (struct reader_command){
					    .verb = READER_ESCAPE,
					    .data = data.data,
					    .size = data.len,
					    .commits = true,
					    .public_head = documented ? ALL_PUBLIC : 0,
					    .public_reply_head = documented ? ALL_PUBLIC : 0,
				    });
	request->job.operation = &simple->operation;
	request->job.spares_card = documented;
	request_submit(request, on_escaped);
}
