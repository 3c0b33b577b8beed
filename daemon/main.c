/* The daemon's command line, and its life from start to stop. */
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "config/load.h"
#include "frame.h"
#include "notify.h"
#include "reader/readers.h"
#include "server/listener.h"
#include "server/server.h"
#include "slot/slots.h"
#include "slot/statistics.h"
#include "turn/turns.h"

#define EXIT_USAGE 2
#define DEFAULT_CONFIG_PATH "/etc/slotd/slotd.conf"
/* The longest wait for each step of the start and the stop, such as powering the cards off. */
#define PATIENCE_MS 3000
/* With the rest of the stop, this fits the TimeoutStopSec of slotd.service. */
#define DRAIN_MS 20000

static const char *socket_path = DEFAULT_SOCKET_PATH;
static bool check_only;
static unsigned stop_signals;
static bool reload_wanted;

static bool is_model(const char *name)
{
	return model_named(name);
}

static struct config_source config_source = {
	.path = DEFAULT_CONFIG_PATH,
	.optional = true,
	.is_model = is_model,
	.model_names = MODEL_NAMES,
};

static const char help[] =
	"Usage: slotd [OPTION...]\n"
	"\n"
	"Owns this machine's USB smart-card readers and shares them among programs.\n"
	"It runs in the foreground. SIGHUP reloads the configuration. SIGTERM lets open\n"
	"transactions finish for up to 20 s, and a second one stops it at once.\n"
	"\n"
	"  --socket PATH    Listen here, not on " DEFAULT_SOCKET_PATH "\n"
	"  --config FILE    Read this, not the optional " DEFAULT_CONFIG_PATH "\n"
	"  --check-config   Check the configuration and exit\n"
	"  --version        Print the version\n"
	"  -h, --help       Print this help\n";

static void exit_with_usage(void)
{
	fputs("Try 'slotd --help'.\n", stderr);
	exit(EXIT_USAGE);
}

static void read_options(int argc, char **argv)
{
	static const struct option options[] = {
		{ "socket", required_argument, NULL, 's' },
		{ "config", required_argument, NULL, 'c' },
		{ "check-config", no_argument, NULL, 'k' },
		{ "version", no_argument, NULL, 'v' },
		{ "help", no_argument, NULL, 'h' },
		{ 0 },
	};
	int option;

	while ((option = getopt_long(argc, argv, "h", options, NULL)) != -1) {
		switch (option) {
		case 's':
			socket_path = optarg;
			break;
		case 'c':
			config_source.path = optarg;
			config_source.optional = false;
			break;
		case 'k':
			check_only = true;
			break;
		case 'v':
			puts("slotd " SLOTD_VERSION);
			exit(EXIT_SUCCESS);
		case 'h':
			fputs(help, stdout);
			exit(EXIT_SUCCESS);
		default:
			exit_with_usage();
		}
	}
	if (optind < argc) {
		fputs("slotd: only options are expected; name a file with --config\n", stderr);
		exit_with_usage();
	}
}

static void install(struct config *config)
{
	config_install(config);
	log_set_level(config->log_level);
}

static void on_reloaded(struct config *config)
{
	if (config) {
		server_expect_reconfigure();
		install(config);
		server_reconfigure();
		turns_reconfigure();
		log_plain(LOG_INFO, "configuration reloaded");
	} else {
		log_plain(LOG_WARNING, "keeping the previous configuration");
	}
	notify_ready();
}

static void on_signal(evutil_socket_t number, short what, void *data)
{
	if (number == SIGHUP)
		reload_wanted = true;
	else
		stop_signals++;
}

static void on_event(const struct slot_event *event)
{
	server_publish(event);
	if (event->type != EVENT_SHARING_CHANGED)
		notify_status_soon();
}

static void set_flag(void *flag)
{
	*(bool *)flag = true;
}

static void wait_at_most(unsigned limit_ms, bool (*condition)(void))
{
	struct timer patience;
	bool expired = false;

	timer_init(&patience, set_flag, &expired);
	timer_start(&patience, limit_ms);
	while (!expired && !condition())
		loop_run_once();
	timer_stop(&patience);
}

static void wait_for(bool (*condition)(void))
{
	wait_at_most(PATIENCE_MS, condition);
}

static bool may_stop(void)
{
	return stop_signals > 1 || turns_are_drained();
}

/* Every upgrade stops the daemon, and must not cut a payment short. */
static void drain(void)
{
	server_drain();
	if (!may_stop())
		log_plain(LOG_INFO,
		          "stopping once the open transactions have ended, in %d s at most; a "
		          "second signal stops at once",
		          DRAIN_MS / 1000);
	wait_at_most(DRAIN_MS, may_stop);
	if (!turns_are_drained())
		log_plain(LOG_WARNING, "stopping now, which ends the transactions that are open");
}

static void serve(void)
{
	/* A client that made systemd start us should find its card, not an empty list. */
	wait_for(slots_are_settled);
	server_start();
	log_plain(LOG_INFO, "version " SLOTD_VERSION " is ready");
	notify_ready();
	while (stop_signals == 0) {
		if (reload_wanted) {
			reload_wanted = false;
			notify_reloading();
			config_reload(&config_source, on_reloaded);
		}
		loop_run_once();
	}

	notify_stopping();
	config_abandon_reload();
	drain();
	server_stop();
	slots_stop();
	wait_for(slots_are_stopped);
	readers_stop();
	wait_for(server_is_idle);
	server_hang_up();
	wait_for(server_is_empty);
	wait_for(readers_are_closed);
}

static bool run(void)
{
	static const int numbers[] = { SIGTERM, SIGINT, SIGHUP };
	struct event signals[ARRAY_SIZE(numbers)];
	sigset_t set;
	int r;

	sigemptyset(&set);
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++) {
		sigaddset(&set, numbers[i]);
		evsignal_assign(&signals[i], loop_base(), numbers[i], on_signal, NULL);
		event_add(&signals[i], NULL);
	}
	notify_init();
	r = turns_start(on_event);
	if (r < 0)
		log_plain(LOG_ERR,
		          "cannot use USB: %s; check that /dev/bus/usb and /sys are mounted",
		          strerror(-r));
	else
		serve();

	/* libusb must outlive a repair that is still running. */
	if (readers_are_closed())
		readers_done();
	history_done();
	statistics_done();
	notify_done();
	/* Without its handler, a second signal would turn the clean exit into a death. */
	sigprocmask(SIG_BLOCK, &set, NULL);
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		event_del(&signals[i]);
	return r == 0;
}

int main(int argc, char **argv)
{
	struct config *config;
	bool ok = false;

	read_options(argc, argv);
	signal(SIGPIPE, SIG_IGN);
	log_init();
	if (check_only) {
		if (!config_check(&config_source))
			return EXIT_FAILURE;
		puts("The configuration is good.");
		return EXIT_SUCCESS;
	}
	config = config_read(&config_source);
	if (!config)
		return EXIT_FAILURE;
	install(config);
	if (loop_init() < 0) {
		log_plain(LOG_ERR, "cannot make an event loop; memory or descriptors are short");
	} else {
		ok = listener_open(socket_path) && run();
		listener_close();
		loop_done();
	}
	config_install(NULL);
	return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}
