/*
 * The ACR40T's button. The reader sends no notice for it, so it is polled while a client watches.
 */
#pragma once

#include "reader/acs/control.h"
#include "reader/runner.h"

typedef void button_callback(struct reader *reader, bool pressed);

struct button {
	button_callback *changed;
	struct runner runner;
	struct control control;
	struct timer interval;
	bool watched;
	bool silent; /* The button is in a mode that cannot be polled. */
	bool pressed;
};

void button_init(struct button *button, struct reader *reader, button_callback *changed);
void button_watch(struct button *button, bool watched);
/* Resumes polling, since an escape may have changed the button's mode. */
void button_reconsider(struct button *button);
void button_stop(struct button *button);
