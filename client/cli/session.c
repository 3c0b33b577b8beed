/* The event loop of slotctl: waits for the daemon, Ctrl-C and the clock. */
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "cli.h"

#define BAR_WIDTH 40
/* With a short --timeout, slotctl gives up on a hung daemon this long after the timeout. */
#define HANG_MARGIN_MS 3000
#define SHORT_TIMEOUT_MS 7000

static const int stop_signals[] = { SIGINT, SIGTERM };
static volatile sig_atomic_t interrupted; /* The signal that has come, or 0. */

static void note_interrupt(int number)
{
	interrupted = number;
}

bool cli_interrupted(void)
{
	return interrupted;
}

bool cli_output_is_abandoned(void)
{
	struct pollfd output = { STDOUT_FILENO };

	return poll(&output, 1, 0) > 0 && output.revents & (POLLERR | POLLHUP);
}

/*
 * Signals are caught only from the first wait on, since before it there is nothing to cancel. A
 * second signal ends the program as usual. SIGPIPE is ignored, because a closed pipe must neither
 * cut a transaction in half nor hide whether a debit was made.
 */
static void catch_signals(void)
{
	struct sigaction action = { .sa_handler = note_interrupt, .sa_flags = SA_RESETHAND };

	for (size_t i = 0; i < ARRAY_SIZE(stop_signals) && !interrupted; i++)
		sigaction(stop_signals[i], &action, NULL);
	signal(SIGPIPE, SIG_IGN);
}

bool cli_forget_ctrl_c(void)
{
	if (interrupted != SIGINT)
		return false;
	interrupted = 0;
	catch_signals();
	return true;
}

void cli_end_by_interrupt(void)
{
	if (!interrupted)
		return;
	signal(interrupted, SIG_DFL);
	raise(interrupted);
}

void cli_open(struct cli *cli)
{
	cli->slotd = must(slotd_new(NULL, NULL));
	cli->slot = must(slotd_slot_new(cli->slotd, cli->slot_name));
	slotd_slot_set_wait_timeout(cli->slot, cli->timeout_ms);
	if (cli->timeout_ms > 0)
		slotd_slot_set_run_timeout(cli->slot, cli->timeout_ms);
	if (cli->timeout_ms >= 0 && cli->timeout_ms < SHORT_TIMEOUT_MS)
		slotd_set_response_timeout(cli->slotd, cli->timeout_ms + HANG_MARGIN_MS);
}

static void request_retire(struct cli *cli)
{
	cli->reached_card = !cli_is_repeatable(cli);
	slotd_request_free(cli->request);
	cli->request = NULL;
}

void cli_close(struct cli *cli)
{
	slotd_close(cli->slotd);
	request_retire(cli);
	slotd_slot_free(cli->slot);
}

/*
 * Waits and dispatches once. `known` is what cli_interrupted() said when the caller last looked; if
 * that has changed, there is no wait. The wait also ends when `other` is ready. Returns whether
 * `other` is ready.
 */
static bool cli_step(struct cli *cli, int limit_ms, bool known, struct pollfd other)
{
	struct pollfd watch[] = { { slotd_get_fd(cli->slotd), POLLIN }, other };
	int timeout_ms = slotd_get_timeout(cli->slotd);
	struct timespec timeout;
	sigset_t stops, usual;

	if (watch[0].fd < 0)
		exit(cli_fail(cli, SLOTD_ERROR_LIMIT, "cannot wait: %s", strerror(errno)));
	if (limit_ms >= 0 && (timeout_ms < 0 || limit_ms < timeout_ms))
		timeout_ms = limit_ms;
	timeout = (struct timespec){ timeout_ms / 1000, timeout_ms % 1000 * 1000000L };

	/* Block the signals until ppoll(), so that none slips in between the check and the wait. */
	sigemptyset(&stops);
	for (size_t i = 0; i < ARRAY_SIZE(stop_signals); i++)
		sigaddset(&stops, stop_signals[i]);
	sigprocmask(SIG_BLOCK, &stops, &usual);
	if (cli_interrupted() == known)
		ppoll(watch, ARRAY_SIZE(watch), timeout_ms < 0 ? NULL : &timeout, &usual);
	sigprocmask(SIG_SETMASK, &usual, NULL);
	slotd_dispatch(cli->slotd);
	return watch[1].revents;
}

bool cli_await_input(struct cli *cli)
{
	catch_signals();
	while (!cli_interrupted())
		if (cli_step(cli, -1, false, (struct pollfd){ STDIN_FILENO, POLLIN }))
			return true;
	return false;
}

static void draw_progress(uint32_t done, uint32_t total, void *data)
{
	unsigned percent = done < total ? (uint64_t)done * 100 / total : 100;
	char bar[BAR_WIDTH + 1] = "";
	bool *drawn = data;

	memset(bar, '#', percent * BAR_WIDTH / 100);
	fprintf(stderr, "\r[%-*s] %3u%%", BAR_WIDTH, bar, percent);
	*drawn = true;
}

const struct slotd_error *cli_await(struct cli *cli, struct slotd_request *request)
{
	bool drawn = false;

	request_retire(cli);
	cli->request = must(request);
	if (!cli->json && isatty(STDERR_FILENO))
		slotd_request_set_progress_callback(request, draw_progress, &drawn);
	catch_signals();
	while (!slotd_request_is_done(request)) {
		bool cancel = cli_interrupted();

		if (cancel)
			slotd_request_cancel(request);
		cli_step(cli, -1, cancel, (struct pollfd){ -1 });
	}
	if (drawn)
		fprintf(stderr, "\r%*s\r", BAR_WIDTH + 7, "");
	return slotd_request_get_error(request);
}

bool cli_call(struct cli *cli, struct slotd_request *request)
{
	const struct slotd_error *error = cli_await(cli, request);

	if (error)
		cli_report(cli, NULL, error);
	return !error;
}

bool cli_listen(struct cli *cli, const bool *stop, bool prints)
{
	uint64_t start_us = monotonic_us();

	while (!*stop && !cli_interrupted() && !(prints && cli_output_is_abandoned())) {
		int64_t elapsed_ms = (monotonic_us() - start_us) / 1000;
		int64_t left_ms = cli->timeout_ms < 0 ? -1 : cli->timeout_ms - elapsed_ms;

		if (cli->timeout_ms >= 0 && left_ms <= 0)
			return false;
		cli_step(cli, (int)left_ms, false, (struct pollfd){ prints ? STDOUT_FILENO : -1 });
	}
	return true;
}
