/* What the benchmark's client needs from a way of reaching the card. Every failure is fatal. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define APDU_MAX 261
#define RESPONSE_MAX 65538
#define SW_OK 0x9000

struct api {
	const char *name;
	/* Connects to the daemon and the card. `place` is a slot, a reader's index or a socket, or
	 * NULL. */
	void *(*open)(const char *place);
	void (*close)(void *session);
	/* Returns the size of the response with its status word. */
	size_t (*transmit)(void *session, const uint8_t *apdu, size_t size,
	                   uint8_t response[RESPONSE_MAX]);

	/* The relay has none of these. */
	void (*begin)(void *session);
	void (*end)(void *session);
	/* Returns once the slot is empty, or once it has a card with an ATR. */
	void (*await)(const char *place, bool card);
};

extern const struct api pcsc_api, native_api, relay_api;

/* These exist in libslotd alone. */
void native_batch_add(const uint8_t *apdu, size_t size);
void native_batch_send(void *data);
/* Adds a connection that subscribes to one slot, or to all for NULL. */
void native_subscribe(const char *slot);
/* Returns once every such connection has seen one more card become ready, or leave. */
void native_await_everywhere(void);
/* Lets one of those connections read, and returns how many events all have had so far. */
unsigned native_listen(int timeout_ms);
/* Attaches that many handles at once, and then detaches them. Each step is an event. */
void native_flicker(void *data, unsigned count);
