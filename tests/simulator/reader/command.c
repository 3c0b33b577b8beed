/* The course of a command through a reader, and the faults that can cross it. */
#include "reader/command.h"

#include <errno.h>

#include "base/loop.h"
#include "base/record.h"
#include "card/wallet.h"
#include "reader/model.h"
#include "reader/replay.h"

static bool real_time;

static void command_proceed(struct command *command);

void commands_use_real_time(void)
{
	real_time = true;
}

static const struct protocol *protocol_of(const struct command *command)
{
	return command->channel->reader->model->protocol;
}

struct command *command_new(struct channel *channel, struct slot *slot, const uint8_t *message,
                            size_t length, size_t header_size)
{
	struct counters *counters = &channel->reader->counters;
	struct command *command = g_new0(struct command, 1);

	command->channel = channel;
	command->slot = slot;
	command->message = bytes_copy(message, length);
	command->data = bytes_copy(message + header_size, length - header_size);
	command->reply = g_byte_array_new();
	command->result = SLOT_OK;
	command->arrival_us = g_get_monotonic_time();
	command->modelled_ns = counters_modelled_ns(counters);

	counters_end_idle(counters);
	counters->values[COUNT_EXCHANGES]++;
	counters_add_usb_message(counters, length);
	return command;
}

void command_drop(struct command *command)
{
	g_queue_remove(&command->channel->commands, command);
	command->channel->reader->usb.needs_flush = true;
	g_clear_pointer(&command->timer, event_free);
	g_byte_array_unref(command->message);
	g_byte_array_unref(command->data);
	g_byte_array_unref(command->reply);
	g_free(command);
}

static void command_answer(struct command *command)
{
	struct counters *counters = &command->channel->reader->counters;

	if (command->result != SLOT_OK)
		g_byte_array_set_size(command->reply, 0);
	protocol_of(command)->answer(command);
	counters->values[COUNT_BUSY_NS] += (g_get_monotonic_time() - command->arrival_us) * 1000;
	counters_begin_idle(counters);
	command_drop(command);
}

static void channel_send_late_reply(struct channel *channel)
{
	if (channel->late)
		command_answer(g_steal_pointer(&channel->late));
}

void command_refuse(struct command *command, enum slot_result result)
{
	channel_send_late_reply(command->channel);
	command->result = result;
	command_answer(command);
}

static void command_wait(struct command *command, event_callback_fn then, int64_t microseconds)
{
	g_clear_pointer(&command->timer, event_free);
	command->timer = evtimer_new(loop, then, command);
	timer_start(command->timer, microseconds);
}

static void on_delay_over(int fd, short events, void *command)
{
	command_proceed(command);
}

static void on_line_time_over(int fd, short events, void *command)
{
	command_answer(command);
}

static void on_extension_due(int fd, short events, void *context)
{
	struct command *command = context;

	if (command->slot->departures != command->departures) {
		command_proceed(command);
		return;
	}
	protocol_of(command)->extend_time(command);
	timer_start(command->timer, MAX(command->fault.value, 1) * INT64_C(1000));
}

static bool command_lost_card(const struct command *command)
{
	return command->slot->departures != command->departures &&
	       protocol_of(command)->needs_card(command);
}

static void on_card_poll(int fd, short events, void *context)
{
	struct command *command = context;
	bool gone = command_lost_card(command) || !command->slot->voltage;
	enum card_activity activity = gone ? CARD_MUTE : card_poll(command->slot->card);

	if (activity == CARD_ASKS_FOR_TIME)
		protocol_of(command)->extend_time(command);
	if (activity == CARD_WORKING || activity == CARD_ASKS_FOR_TIME) {
		timer_start(command->timer, CARD_POLL_US);
		return;
	}
	if (activity == CARD_MUTE)
		command->result = SLOT_MUTE;
	command_proceed(command);
}

static void swap_card(struct slot *slot, const char *description)
{
	g_autofree char *error = NULL;
	struct card *card = wallet_take(description, &error);

	slot_remove(slot);
	if (card)
		slot_insert(slot, card);
	else
		g_printerr("slotsim: %s: %s\n", slot->name, error);
}

/* Faults after which the reader goes on to answer. */
static void command_suffer(struct command *command)
{
	struct channel *channel = command->channel;

	switch (command->fault.kind) {
	case FAULT_HALT_INTERRUPT:
		if (channel->interrupt)
			usb_device_halt(&channel->reader->usb, channel->interrupt);
		break;
	case FAULT_ERROR:
		command->result = command->fault.value;
		break;
	case FAULT_FOREIGN_REFUSAL:
		command->result = SLOT_UNSUPPORTED;
		break;
	case FAULT_UNREADABLE:
		command->result = SLOT_BAD_LENGTH;
		break;
	case FAULT_OVERCURRENT:
		slot_power_off(command->slot);
		command->result = SLOT_HARDWARE_ERROR;
		break;
	case FAULT_MUTE:
		command->result = SLOT_MUTE;
		break;
	case FAULT_PARITY:
		command->result = SLOT_PARITY_ERROR;
		break;
	case FAULT_PULL:
		slot_remove(command->slot);
		break;
	case FAULT_SWAP:
		swap_card(command->slot, command->fault.text);
		break;
	default:
		break;
	}
}

/* Returns true if the fault has taken the command over, and perhaps freed it. */
static bool command_meet_fault(struct command *command)
{
	struct channel *channel = command->channel;

	switch (command->fault.kind) {
	case FAULT_HOLD:
		command->held = true;
		return true;
	case FAULT_DELAY:
		command_wait(command, on_delay_over, command->fault.value * INT64_C(1000));
		return true;
	case FAULT_ENDLESS_TIME_EXTENSIONS:
		command_wait(command, on_extension_due, 0);
		return true;
	case FAULT_SUSPEND:
		reader_forget(channel->reader);
		return true;
	case FAULT_WEDGE_UNTIL_ABORT:
		channel->wedge = WEDGE_UNTIL_ABORT;
		command->slot->wedged = true;
		break;
	case FAULT_WEDGE_UNTIL_RESET:
		channel->wedge = WEDGE_UNTIL_RESET;
		break;
	case FAULT_HANG:
		usb_device_hang(&channel->reader->usb, command->fault.value);
		break;
	case FAULT_HALT_IN:
		usb_device_halt(&channel->reader->usb, channel->in);
		break;
	case FAULT_UNPLUG:
		channel->reader->leaving = true;
		break;
	case FAULT_HALT_OUT:
	case FAULT_NO_REPLY:
		break;
	default:
		command_suffer(command);
		return false;
	}
	command_drop(command);
	return true;
}

static void command_tamper_with_data(struct command *command)
{
	const struct fault *fault = &command->fault;

	if (fault->kind == FAULT_NO_STATUS_WORD) {
		g_byte_array_set_size(command->reply,
		                      MIN(command->reply->len, (size_t)fault->value));
	} else if (fault->kind == FAULT_REPLACE_DATA || fault->kind == FAULT_BAD_ATR) {
		g_byte_array_unref(command->reply);
		command->reply = bytes_from_hex(fault->text);
	}
}

static void command_finish(struct command *command)
{
	struct channel *channel = command->channel;
	struct counters *counters = &channel->reader->counters;

	if (command_lost_card(command))
		command->result = SLOT_MUTE;
	command_tamper_with_data(command);
	counters_add_usb_message(counters, CCID_HEADER_SIZE + command->reply->len);

	if (command->fault.kind == FAULT_LATE_REPLY) {
		channel_send_late_reply(channel);
		g_queue_remove(&channel->commands, command);
		channel->late = command;
	} else if (real_time) {
		command_wait(command, on_line_time_over,
		             (counters_modelled_ns(counters) - command->modelled_ns) / 1000);
	} else {
		command_answer(command);
	}
}

static bool command_awaits_keys(struct command *command)
{
	unsigned patience_ms;

	if (command->executed || command->result != SLOT_OK)
		return false;
	if (command->prompted) {
		event_del(command->timer);
		return false;
	}
	patience_ms = pin_pad_patience_ms(command);
	command->prompted = patience_ms > 0;
	if (command->prompted)
		command_wait(command, on_delay_over, patience_ms * INT64_C(1000));
	return command->prompted;
}

/* Carries on from wherever a fault stopped the command. */
static void command_proceed(struct command *command)
{
	command->held = command_awaits_keys(command);
	if (command->held)
		return;
	if (!command->executed) {
		if (command->result == SLOT_OK && !command_lost_card(command))
			command->result = protocol_of(command)->execute(command);
		if (command->result == SLOT_WAITING) {
			command->result = SLOT_OK;
			command->repeated = true;
			command_wait(command, on_card_poll, CARD_POLL_US);
			return;
		}
		command->executed = true;
		if (!command->fault.before && command_meet_fault(command))
			return;
	}
	command_finish(command);
}

int command_start(struct command *command, unsigned steps, int ins)
{
	struct channel *channel = command->channel;
	int status;

	channel_send_late_reply(channel);
	g_queue_push_tail(&channel->commands, command);
	command->departures = command->slot->departures;
	reader_draw_fault(channel->reader, command->slot->index, steps | 1U << STEP_ANY, ins,
	                  &command->fault);
	status = command->fault.kind == FAULT_HALT_OUT ? -EPIPE : 0;
	if (!command->fault.before || !command_meet_fault(command))
		command_proceed(command);
	return status;
}

bool channel_is_busy(struct channel *channel, const struct slot *slot)
{
	bool full = channel->commands.length >= channel->abilities.busy_slots, busy = false;

	for (GList *link = channel->commands.head; link; link = link->next) {
		const struct command *command = link->data;

		if (!full && command->slot != slot)
			continue;
		busy = true;
		if (command->orphaned)
			continue;
		violation(slot->name, "reader-busy", "a command while one for %s is in progress",
		          command->slot->name);
		break;
	}
	return busy || slot->wedged ||
	       (channel->wedge == WEDGE_UNTIL_ABORT && channel->abilities.busy_slots == 1);
}

bool channel_holds(const struct channel *channel)
{
	for (GList *link = channel->commands.head; link; link = link->next)
		if (((struct command *)link->data)->held)
			return true;
	return false;
}

void channel_send_notice(struct channel *channel, const uint8_t *bytes, size_t length)
{
	if (!channel->interrupt)
		return;
	RECORD("notice", channel->reader->usb.name, "{so}", "bytes", json_hex(bytes, length));
	usb_device_send(&channel->reader->usb, channel->interrupt, bytes, length);
}

void channel_resume(struct channel *channel)
{
	replay_resume(channel->reader->replay);
	channel_send_late_reply(channel);
	for (GList *link = channel->commands.head, *next; link; link = next) {
		next = link->next;
		if (((struct command *)link->data)->held)
			command_proceed(link->data);
	}
}

void channel_abort(struct channel *channel, const struct slot *slot)
{
	channel->wedge = WEDGE_NONE;
	for (unsigned i = 0; i < channel->abilities.slot_count; i++) {
		struct slot *each = &channel->slots[i];

		each->wedged &= each != slot && channel->abilities.busy_slots > 1;
		if (each->wedged)
			channel->wedge = WEDGE_UNTIL_ABORT;
	}
	channel_send_late_reply(channel);
	for (GList *link = channel->commands.head; link; link = link->next) {
		if (((struct command *)link->data)->slot == slot) {
			command_refuse(link->data, SLOT_ABORTED);
			return;
		}
	}
}

void channel_orphan(struct channel *channel)
{
	g_byte_array_set_size(channel->input, 0);
	for (GList *link = channel->commands.head; link; link = link->next)
		((struct command *)link->data)->orphaned = true;
}

void channel_clear(struct channel *channel)
{
	while (channel->commands.length)
		command_drop(g_queue_peek_head(&channel->commands));
	g_clear_pointer(&channel->late, command_drop);
	g_byte_array_set_size(channel->input, 0);
	channel->wedge = WEDGE_NONE;
	channel->forgotten_abort_value = channel->abort_value;
	channel->abort_value = -1;
}
