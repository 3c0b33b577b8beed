/* The card through libslotd. */
#include <err.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>

#include <slotd.h>

#include "client.h"

#define FLICKERS_MAX 50

struct session {
	const char *place;
	struct slotd *slotd;
	struct slotd_slot *slot;
};

static struct slotd_batch *batch;
static int subscribers_fd = -1;
static unsigned subscriber_count, deliveries, events;

static void *need(void *allocated)
{
	if (!allocated)
		errx(EXIT_FAILURE, "out of memory");
	return allocated;
}

static void check(const struct slotd *slotd, enum slotd_code code)
{
	if (code != SLOTD_OK)
		errx(EXIT_FAILURE, "%s", slotd_last_error(slotd)->message);
}

static void *native_open(const char *place)
{
	struct session *session = need(malloc(sizeof(*session)));

	session->place = place;
	session->slotd = need(slotd_new(NULL, NULL));
	session->slot = need(slotd_slot_new(session->slotd, place));
	return session;
}

static void native_close(void *data)
{
	struct session *session = data;

	slotd_slot_free(session->slot);
	slotd_close(session->slotd);
	free(session);
}

static size_t native_transmit(void *data, const uint8_t *apdu, size_t size,
                              uint8_t response[RESPONSE_MAX])
{
	struct session *session = data;
	const struct slotd_response *answer;

	check(session->slotd, slotd_transmit(session->slot, apdu, size, 0, &answer));
	size = answer->size;
	memcpy(response, answer->data, size);
	response[size++] = answer->sw >> 8;
	response[size++] = answer->sw;
	slotd_result_free(answer);
	return size;
}

static void native_begin(void *data)
{
	struct session *session = data;

	check(session->slotd, slotd_begin(session->slot, 0, NULL));
}

static void native_end(void *data)
{
	struct session *session = data;

	check(session->slotd, slotd_end(session->slot, SLOTD_LEAVE));
}

static void native_await(const char *place, bool card)
{
	static struct session *session;

	if (!session)
		session = native_open(place);
	check(session->slotd,
	      card ? slotd_wait_card(session->slot, 0, NULL) : slotd_wait_removal(session->slot));
}

const struct api native_api = {
	"native",     native_open, native_close, native_transmit,
	native_begin, native_end,  native_await,
};

void native_batch_add(const uint8_t *apdu, size_t size)
{
	if (!batch)
		batch = need(slotd_batch_new());
	slotd_batch_add(batch, apdu, size);
	slotd_batch_expect(batch, SW_OK, 0);
}

void native_batch_send(void *data)
{
	struct session *session = data;

	check(session->slotd, slotd_transmit_batch(session->slot, batch, 0, NULL));
	slotd_batch_free(batch);
	batch = NULL;
}

static void count_delivery(const struct slotd_event *event, void *data)
{
	events += event->type != SLOTD_EVENT_SLOT_STATE;
	deliveries +=
		event->type == SLOTD_EVENT_CARD_READY || event->type == SLOTD_EVENT_CARD_REMOVED;
}

void native_subscribe(const char *slot)
{
	const char *const slots[] = { slot, NULL };
	struct slotd *slotd = need(slotd_new(NULL, NULL));
	struct epoll_event watch = { EPOLLIN, { slotd } };

	slotd_set_event_callback(slotd, count_delivery, NULL);
	check(slotd, slotd_subscribe(slotd, slot ? slots : NULL, 0, 0, 0));
	if (subscribers_fd < 0)
		subscribers_fd = epoll_create1(EPOLL_CLOEXEC);
	if (epoll_ctl(subscribers_fd, EPOLL_CTL_ADD, slotd_get_fd(slotd), &watch) < 0)
		err(EXIT_FAILURE, "cannot watch a subscriber");
	subscriber_count++;
}

unsigned native_listen(int timeout_ms)
{
	struct epoll_event ready;

	if (epoll_wait(subscribers_fd, &ready, 1, timeout_ms) == 1)
		slotd_dispatch(ready.data.ptr);
	return events;
}

void native_await_everywhere(void)
{
	for (deliveries = 0; deliveries < subscriber_count;)
		native_listen(-1);
}

void native_flicker(void *data, unsigned count)
{
	struct session *session = data;
	struct slotd_slot *slots[FLICKERS_MAX];
	struct slotd_request *requests[FLICKERS_MAX];

	if (count > FLICKERS_MAX)
		errx(EXIT_FAILURE, "too many attachments");
	for (unsigned i = 0; i < count; i++) {
		slots[i] = need(slotd_slot_new(session->slotd, session->place));
		requests[i] = need(
			slotd_attach_async(slots[i], SLOTD_LEAVE, SLOTD_PROTOCOL_UNSPECIFIED, 0));
	}
	for (unsigned i = 0; i < count; i++) {
		if (slotd_request_wait(requests[i]) != SLOTD_OK)
			errx(EXIT_FAILURE, "%s", slotd_request_get_error(requests[i])->message);
		slotd_request_free(requests[i]);
	}
	for (unsigned i = 0; i < count; i++)
		slotd_slot_free(slots[i]);
	check(session->slotd, slotd_ping(session->slotd));
}
