/* slotd-pcscd's command line, and its life from start to stop. */
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include <systemd/sd-daemon.h>

#include "client.h"
#include "listener.h"
#include "loop.h"
#include "quota.h"

#define EXIT_USAGE 2
#define PCSCD_SOCKET_PATH "/run/pcscd/pcscd.comm"
/* How long calls and transactions that are under way may go on after the signal to stop. */
#define DRAIN_MS 3000

static const char *socket_path = PCSCD_SOCKET_PATH;
static struct event drain_timer;
static enum {
	SERVING,
	DRAINING,
	STOPPING
} state;

static const char help[] =
	"Usage: slotd-pcscd [OPTION...]\n"
	"\n"
	"Serves pcscd's socket, so that every PC/SC program reaches its cards through slotd.\n"
	"It runs in the foreground. SLOTD_SOCKET names another socket of slotd's.\n"
	"\n"
	"  --socket PATH   Listen here, not on " PCSCD_SOCKET_PATH "\n"
	"  --short-names   Take clients of protocol 4.2 for pcsc-lite 1.6.5 to 1.8.3\n"
	"  --version       Print the version\n"
	"  -h, --help      Print this help\n";

static void read_options(int argc, char **argv)
{
	static const struct option options[] = {
		{ "socket", required_argument, NULL, 's' },
		{ "short-names", no_argument, NULL, 'n' },
		{ "version", no_argument, NULL, 'v' },
		{ "help", no_argument, NULL, 'h' },
		{ 0 },
	};
	int option;

	while ((option = getopt_long(argc, argv, "h", options, NULL)) != -1 && option != '?') {
		if (option == 's') {
			socket_path = optarg;
		} else if (option == 'n') {
			clients_assume_short_names();
		} else {
			fputs(option == 'v' ? "slotd-pcscd " SLOTD_VERSION "\n" : help, stdout);
			exit(EXIT_SUCCESS);
		}
	}
	if (option != '?' && optind < argc)
		fputs("slotd-pcscd: only options are expected; name a socket with --socket\n",
		      stderr);
	if (option == '?' || optind < argc) {
		fputs("Try 'slotd-pcscd --help'.\n", stderr);
		exit(EXIT_USAGE);
	}
}

/* The first signal starts the drain. The timer, or a second signal, ends the drain. */
static void on_stop(evutil_socket_t number, short what, void *data)
{
	if (state == SERVING) {
		sd_notify(0, "STOPPING=1");
		timer_start(&drain_timer, DRAIN_MS);
	}
	state = state == SERVING ? DRAINING : STOPPING;
}

static void serve(void)
{
	sd_notify(0, "READY=1");
	while (state == SERVING || (state == DRAINING && clients_are_busy()))
		event_base_loop(loop, EVLOOP_ONCE);
	clients_drop_all();
}

int main(int argc, char **argv)
{
	struct event terminate, interrupt;
	bool listening;

	read_options(argc, argv);
	signal(SIGPIPE, SIG_IGN);
	quota_init();
	loop = event_base_new();
	if (!loop) {
		log_line("cannot make an event loop; memory or descriptors are short");
		return EXIT_FAILURE;
	}
	evtimer_assign(&drain_timer, loop, on_stop, NULL);
	evsignal_assign(&terminate, loop, SIGTERM, on_stop, NULL);
	evsignal_assign(&interrupt, loop, SIGINT, on_stop, NULL);
	event_add(&terminate, NULL);
	event_add(&interrupt, NULL);

	listening = listener_open(socket_path, client_accept);
	if (listening)
		serve();
	listener_close();
	event_base_free(loop);
	return listening ? EXIT_SUCCESS : EXIT_FAILURE;
}
