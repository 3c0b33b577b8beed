/* A reload's thread only parses. Logging, and all that touches the daemon, is done on the loop. */
#include "config/load.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/log.h"
#include "base/loop.h"
#include "config/file.h"

enum occasion {
	OCCASION_CHECK,
	OCCASION_START,
	OCCASION_RELOAD,
};

struct reading {
	const struct config_source *source;
	struct config *config;
	struct config_error error;
};

static struct {
	enum {
		RELOAD_IDLE,
		RELOAD_READING,
		RELOAD_OUTDATED, /* The file may have changed since the thread read it. */
	} state;
	struct reading reading;
	void (*done)(struct config *config);
	pthread_t thread;
	int ended; /* An eventfd. */
	struct event event;
} reload;

static void parse(struct reading *reading)
{
	reading->config =
		config_load(reading->source->path, reading->source->optional, &reading->error);
}

static bool check_model(const struct config_source *source, const struct config_section *section)
{
	if (source->is_model(section->reader.model))
		return true;
	log_plain(LOG_ERR, "%s:%u: unknown model '%s'; use %s", source->path, section->model_line,
	          section->reader.model, source->model_names);
	return false;
}

/*
 * Returns whether the file can be used without this account. A reload fails if the name service is
 * down, so that an outage cannot take a running payment's rights away.
 */
static bool check_account(const char *path, const struct unknown_account *account,
                          enum occasion occasion)
{
	bool tolerated =
		occasion == OCCASION_START || (occasion == OCCASION_RELOAD && !account->error);
	const char *kind = account->group ? "group" : "user";
	const char *meanwhile = tolerated ? ". Until then it is granted nothing" : "";
	int level = tolerated ? LOG_WARNING : LOG_ERR;

	if (account->error)
		log_plain(level,
		          "%s:%u: cannot look the %s '%s' up: %s; repair the name service, or give "
		          "its number%s",
		          path, account->line, kind, account->name, strerror(account->error),
		          meanwhile);
	else
		log_plain(level, "%s:%u: there is no %s '%s'; create it, or give its number%s",
		          path, account->line, kind, account->name, meanwhile);
	return tolerated;
}

static struct config *judge(const struct reading *reading, enum occasion occasion)
{
	const char *path = reading->source->path;
	struct config *config = reading->config;
	bool good = true;

	if (!config && reading->error.line)
		log_plain(LOG_ERR, "%s:%u: %s", path, reading->error.line, reading->error.message);
	else if (!config)
		log_plain(LOG_ERR, "%s: %s", path, reading->error.message);
	if (!config)
		return NULL;
	for (const struct config_section *each = config->sections; each; each = each->next)
		if (each->model_line && !check_model(reading->source, each))
			good = false;
	for (const struct unknown_account *each = config->unknown_accounts; each; each = each->next)
		if (!check_account(path, each, occasion))
			good = false;
	if (good)
		return config;
	config_free(config);
	return NULL;
}

static struct config *read_now(const struct config_source *source, enum occasion occasion)
{
	struct reading reading = { .source = source };

	parse(&reading);
	return judge(&reading, occasion);
}

bool config_check(const struct config_source *source)
{
	struct config *config = read_now(source, OCCASION_CHECK);
	bool good = config;

	config_free(config);
	return good;
}

struct config *config_read(const struct config_source *source)
{
	return read_now(source, OCCASION_START);
}

static void *reload_run(void *unused)
{
	parse(&reload.reading);
	eventfd_write(reload.ended, 1);
	return NULL;
}

static void on_ended(evutil_socket_t fd, short what, void *unused)
{
	bool outdated = reload.state == RELOAD_OUTDATED;

	pthread_join(reload.thread, NULL);
	close(reload.ended);
	reload.state = RELOAD_IDLE;
	if (outdated) {
		config_free(reload.reading.config);
		config_reload(reload.reading.source, reload.done);
	} else {
		reload.done(judge(&reload.reading, OCCASION_RELOAD));
	}
}

/* Returns 0 or a negative errno. */
static int reload_start(void)
{
	sigset_t all, usual;
	int r;

	reload.ended = eventfd(0, EFD_CLOEXEC);
	if (reload.ended < 0)
		return -errno;
	event_assign(&reload.event, loop_base(), reload.ended, EV_READ, on_ended, NULL);
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &usual);
	r = event_add(&reload.event, NULL) < 0
	            ? ENOMEM
	            : pthread_create(&reload.thread, NULL, reload_run, NULL);
	pthread_sigmask(SIG_SETMASK, &usual, NULL);
	if (r != 0) {
		event_del(&reload.event);
		close(reload.ended);
	}
	return -r;
}

void config_reload(const struct config_source *source, void (*done)(struct config *config))
{
	int r;

	if (reload.state != RELOAD_IDLE) {
		reload.state = RELOAD_OUTDATED;
		return;
	}
	reload.reading = (struct reading){ .source = source };
	reload.done = done;
	r = reload_start();
	if (r == 0) {
		reload.state = RELOAD_READING;
		return;
	}
	log_plain(LOG_ERR, "cannot start to read %s: %s", source->path, strerror(-r));
	done(NULL);
}

void config_abandon_reload(void)
{
	if (reload.state == RELOAD_IDLE)
		return;
	event_del(&reload.event);
	pthread_detach(reload.thread);
}
