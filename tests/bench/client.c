/*
 * bench-client API [PLACE]: the one client of every contender. It takes a command on each line and
 * answers with a line of numbers. Times are nanoseconds on the monotonic clock.
 */
#include "client.h"

#include <err.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define NS_PER_SECOND 1000000000
#define SESSIONS_MAX 200 /* as many as pcscd takes */
#define LISTEN_STEP_MS 10
#define SEPARATORS " \n"

static const struct api *api;
static const char *place;
static void *sessions[SESSIONS_MAX];
static size_t session_count;
static void *session; /* the one that was opened last */
static uint8_t response[RESPONSE_MAX];

static int64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return (int64_t)time.tv_sec * NS_PER_SECOND + time.tv_nsec;
}

static void sleep_until(int64_t when)
{
	struct timespec time = { when / NS_PER_SECOND, when % NS_PER_SECOND };

	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL);
}

static void answer(int64_t number)
{
	printf("%" PRId64 " ", number);
}

static char *next_word(void)
{
	return strtok(NULL, SEPARATORS);
}

static int64_t next_number(void)
{
	const char *word = next_word();

	if (!word)
		errx(EXIT_FAILURE, "a number is missing");
	return strtoll(word, NULL, 10);
}

/* Returns its size, or 0 at the end of the line. */
static size_t next_apdu(uint8_t apdu[APDU_MAX])
{
	const char *hex = next_word();
	size_t size = 0;

	for (; hex && hex[0] && hex[1] && size < APDU_MAX; hex += 2)
		apdu[size++] = strtoul((char[]){ hex[0], hex[1], 0 }, NULL, 16);
	return size;
}

/* Returns the size of the data. A contender must not gain by failing. */
static size_t transmit(void *to, const uint8_t *apdu, size_t size)
{
	size_t received = api->transmit(to, apdu, size, response);

	if (received < 2 || (response[received - 2] << 8 | response[received - 1]) != SW_OK)
		errx(EXIT_FAILURE, "instruction %02X did not get 90 00", apdu[1]);
	return received - 2;
}

static void get_challenge(void *to)
{
	static const uint8_t apdu[] = { 0x00, 0x84, 0x00, 0x00, 0x08 };

	if (transmit(to, apdu, sizeof(apdu)) != apdu[4])
		errx(EXIT_FAILURE, "the challenge has the wrong length");
}

static void one_apdu(void)
{
	get_challenge(session);
}

static void one_visit(void)
{
	void *visit = api->open(place);

	get_challenge(visit);
	api->close(visit);
}

static void answer_each_duration(void (*work)(void))
{
	int64_t count = next_number();
	int64_t *times = calloc(count + 1, sizeof(*times));

	if (!times)
		err(EXIT_FAILURE, "calloc");
	times[0] = now();
	for (int64_t i = 1; i <= count; i++) {
		work();
		times[i] = now();
	}
	for (int64_t i = 1; i <= count; i++)
		answer(times[i] - times[i - 1]);
	free(times);
}

/* open: one more session. The earlier ones stay connected. */
static void command_open(void)
{
	if (session_count == SESSIONS_MAX)
		errx(EXIT_FAILURE, "too many sessions");
	session = sessions[session_count++] = api->open(place);
}

/* close: all of them. */
static void command_close(void)
{
	while (session_count > 0)
		api->close(sessions[--session_count]);
}

/* apdus COUNT: the duration of each. */
static void command_apdus(void)
{
	answer_each_duration(one_apdu);
}

/* visits COUNT: the duration of each opening, APDU and closing. */
static void command_visits(void)
{
	answer_each_duration(one_visit);
}

/* begin: when the transaction began. */
static void command_begin(void)
{
	api->begin(session);
	answer(now());
}

/* end WHEN: when it set about ending the transaction. */
static void command_end(void)
{
	int64_t start;

	sleep_until(next_number());
	start = now();
	api->end(session);
	answer(start);
}

/* contend FROM UNTIL: its transactions and its longest wait, both within that time. */
static void command_contend(void)
{
	int64_t from = next_number(), until = next_number();
	int64_t turns = 0, longest = 0;

	sleep_until(from);
	for (int64_t asked = now(); asked < until; asked = now()) {
		int64_t granted;

		api->begin(session);
		granted = now();
		if (granted < until)
			turns++;
		else
			granted = until;
		if (granted - asked > longest)
			longest = granted - asked;
		one_apdu();
		api->end(session);
	}
	answer(turns);
	answer(longest);
}

/* await PRESENT: when it learnt that the slot is so. */
static void command_await(void)
{
	api->await(place, next_number());
	answer(now());
}

/* greet: when the card that it waited for gave its first answer. */
static void command_greet(void)
{
	api->await(place, true);
	command_open();
	one_apdu();
	answer(now());
}

/* send HEX...: the size of each response's data. */
static void command_send(void)
{
	uint8_t apdu[APDU_MAX];

	for (size_t size; (size = next_apdu(apdu));)
		answer(transmit(session, apdu, size));
}

/* batch HEX... */
static void command_batch(void)
{
	uint8_t apdu[APDU_MAX];

	for (size_t size; (size = next_apdu(apdu));)
		native_batch_add(apdu, size);
	native_batch_send(session);
}

/* subscribe COUNT [SLOT] */
static void command_subscribe(void)
{
	int64_t count = next_number();
	const char *slot = next_word();

	while (count-- > 0)
		native_subscribe(slot);
}

/* listen UNTIL: how many events its subscribers have had by then. */
static void command_listen(void)
{
	int64_t until = next_number();

	while (now() < until)
		native_listen(LISTEN_STEP_MS);
	answer(native_listen(0));
}

/* flicker COUNT */
static void command_flicker(void)
{
	native_flicker(session, next_number());
}

/* probe UNTIL: the longest of the APDUs that it sends until then, a millisecond apart. */
static void command_probe(void)
{
	int64_t until = next_number(), longest = 0;

	for (int64_t start = now(); start < until; start = now()) {
		int64_t end;

		one_apdu();
		end = now();
		if (end - start > longest)
			longest = end - start;
		sleep_until(end + NS_PER_SECOND / 1000);
	}
	answer(longest);
}

/* repeat FROM COUNT HEX: when it had sent the APDU that often. */
static void command_repeat(void)
{
	int64_t from = next_number(), count = next_number();
	uint8_t apdu[APDU_MAX] = { 0 };
	size_t size = next_apdu(apdu);

	sleep_until(from);
	while (count-- > 0)
		transmit(session, apdu, size);
	answer(now());
}

static void run_command(const char *name)
{
	static const struct {
		const char *name;
		void (*run)(void);
	} commands[] = {
		{ "open", command_open },
		{ "close", command_close },
		{ "apdus", command_apdus },
		{ "visits", command_visits },
		{ "begin", command_begin },
		{ "end", command_end },
		{ "contend", command_contend },
		{ "await", command_await },
		{ "greet", command_greet },
		{ "send", command_send },
		{ "batch", command_batch },
		{ "subscribe", command_subscribe },
		{ "await-everywhere", native_await_everywhere },
		{ "listen", command_listen },
		{ "flicker", command_flicker },
		{ "probe", command_probe },
		{ "repeat", command_repeat },
	};

	for (size_t i = 0; name && i < sizeof(commands) / sizeof(commands[0]); i++) {
		if (strcmp(name, commands[i].name) == 0) {
			commands[i].run();
			return;
		}
	}
	errx(EXIT_FAILURE, "unknown command");
}

int main(int argc, char **argv)
{
	static const struct api *const apis[] = { &pcsc_api, &native_api, &relay_api };
	char *line = NULL;
	size_t capacity = 0;

	for (size_t i = 0; argc > 1 && i < sizeof(apis) / sizeof(apis[0]); i++)
		if (strcmp(argv[1], apis[i]->name) == 0)
			api = apis[i];
	if (!api)
		errx(EXIT_FAILURE, "usage: bench-client pcsc|native|relay [PLACE]");
	place = argv[2];
	while (getline(&line, &capacity, stdin) > 0) {
		run_command(strtok(line, SEPARATORS));
		putchar('\n');
		fflush(stdout);
	}
	free(line);
	return EXIT_SUCCESS;
}
