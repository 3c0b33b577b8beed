/* Polls the button in the gaps between card commands. */
#include "reader/reader.h"

#define POLL_INTERVAL_MS 30
#define POLL_PATIENCE_MS 60000

static void poll_later(struct button *button)
{
	if (button->watched && !button->silent && !button->runner.operation &&
	    !timer_running(&button->interval))
		timer_start(&button->interval, POLL_INTERVAL_MS);
}

static void poll_now(void *owner)
{
	struct button *button = owner;

	control_init(&button->control, button->runner.reader->traits.model, CONTROL_BUTTON_STATE,
	             0);
	runner_start(&button->runner, &button->control.operation, POLL_PATIENCE_MS);
}

static void on_polled(struct runner *runner)
{
	struct button *button = container_of(runner, struct button, runner);
	const struct control *control = &button->control;

	if (button->watched && !control->operation.failure.code) {
		bool pressed = control->pressed && control->value == BUTTON_EVENTS;

		button->silent = control->value != BUTTON_EVENTS;
		if (pressed != button->pressed) {
			button->pressed = pressed;
			button->changed(runner->reader, pressed);
		}
	}
	poll_later(button);
}

void button_init(struct button *button, struct reader *reader, button_callback *changed)
{
	button->changed = changed;
	runner_init(&button->runner, reader, 0, URGENCY_BACKGROUND, on_polled);
	timer_init(&button->interval, poll_now, button);
}

void button_watch(struct button *button, bool watched)
{
	button->watched = watched && button->runner.reader->identity->can[CAPABILITY_BUTTON];
	/* `pressed` stays as last published, so a subscriber who returns gets no press twice. */
	if (button->watched)
		poll_later(button);
	else
		timer_stop(&button->interval);
}

void button_reconsider(struct button *button)
{
	button->silent = false;
	poll_later(button);
}

void button_stop(struct button *button)
{
	button->pressed = false;
	button_watch(button, false);
	runner_cut(&button->runner, ERROR_CANCELLED, "the reader is closing");
}
