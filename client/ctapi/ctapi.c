/*
 * The three functions of CT-API. Each terminal runs one call at a time; terminals run in parallel.
 */
#pragma GCC visibility push(default)
#include "slotd-ctapi.h"
#pragma GCC visibility pop

#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include "bcs.h"
#include "lists.h"

#define SECOND_CARD 3

struct entry {
	LIST_ENTRY(entry) link;
	uint16_t ctn;
	pid_t pid; /* A forked child must leave its parent's connection alone. */
	bool busy;
	struct terminal terminal;
};

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t released = PTHREAD_COND_INITIALIZER;
static LIST_HEAD(, entry) entries;

static struct entry *entry_find(uint16_t ctn)
{
	pid_t pid = getpid();
	struct entry *entry;

	LIST_FOREACH (entry, &entries, link)
		if (entry->ctn == ctn && entry->pid == pid)
			return entry;
	return NULL;
}

/* entry_acquire() and entry_add() return an entry that is busy until entry_release(), or NULL. */
static struct entry *entry_acquire(uint16_t ctn)
{
	struct entry *entry;

	pthread_mutex_lock(&mutex);
	while ((entry = entry_find(ctn)) && entry->busy)
		pthread_cond_wait(&released, &mutex);
	if (entry)
		entry->busy = true;
	pthread_mutex_unlock(&mutex);
	return entry;
}

static struct entry *entry_add(uint16_t ctn, char *ret_failure)
{
	struct entry *entry;
	bool taken;

	pthread_mutex_lock(&mutex);
	taken = entry_find(ctn);
	entry = taken ? NULL : malloc(sizeof(*entry));
	if (entry) {
		*entry = (struct entry){ .ctn = ctn, .pid = getpid(), .busy = true };
		LIST_INSERT_HEAD(&entries, entry, link);
	}
	pthread_mutex_unlock(&mutex);
	*ret_failure = taken ? ERR_INVALID : ERR_MEMORY;
	return entry;
}

static void entry_release(struct entry *entry, bool for_good)
{
	if (for_good)
		terminal_close(&entry->terminal);
	pthread_mutex_lock(&mutex);
	entry->busy = false;
	if (for_good) {
		LIST_REMOVE(entry, link);
		free(entry);
	}
	pthread_cond_broadcast(&released);
	pthread_mutex_unlock(&mutex);
}

static char result_from_code(enum slotd_code code)
{
	switch (code) {
	case SLOTD_OK:
		return OK;
	case SLOTD_ERROR_INVALID:
		return ERR_INVALID;
	case SLOTD_ERROR_LIMIT:
		return ERR_MEMORY;
	case SLOTD_ERROR_NO_READER:
	case SLOTD_ERROR_READER:
		return ERR_CT;
	case SLOTD_ERROR_DENIED:
		return ERR_HOST;
	case SLOTD_ERROR_VERSION:
	case SLOTD_ERROR_SHUTDOWN:
	case SLOTD_ERROR_NO_DAEMON:
	case SLOTD_ERROR_DISCONNECTED:
	case SLOTD_ERROR_UNRESPONSIVE:
	case SLOTD_ERROR_BAD_REPLY:
		return ERR_HTSI;
	default:
		return ERR_TRANS;
	}
}

char CT_init(uint16_t ctn, uint16_t port)
{
	char result;
	struct entry *entry = entry_add(ctn, &result);

	if (entry) {
		result = result_from_code(terminal_open(&entry->terminal, port));
		entry_release(entry, result != OK);
	}
	return result;
}

static enum slotd_code deliver(struct terminal *terminal, uint8_t address, const uint8_t *command,
                               size_t size, struct reply *reply)
{
	/* Some programs address the second card as HOST, which is never a destination otherwise. */
	size_t index = address < SECOND_CARD ? address == HOST : address - SECOND_CARD + 1;

	if (address == CT)
		return bcs_run(terminal, command, size, reply);
	if (index >= terminal->unit_count)
		return SLOTD_ERROR_INVALID;
	return unit_transmit(&terminal->units[index], command, size, reply);
}

char CT_data(uint16_t ctn, uint8_t *dad, uint8_t *sad, uint16_t lenc, uint8_t *command,
             uint16_t *lenr, uint8_t *response)
{
	struct reply reply = { response };
	struct entry *entry;
	uint8_t destination;
	char result;

	if (!dad || !sad || !command || !lenr || !response)
		return ERR_INVALID;
	reply.capacity = *lenr;
	*lenr = 0;
	entry = entry_acquire(ctn);
	if (!entry)
		return ERR_INVALID;
	destination = *dad;
	result = result_from_code(deliver(&entry->terminal, destination, command, lenc, &reply));
	entry_release(entry, false);

	if (result != OK)
		return result;
	if (reply.size > reply.capacity)
		return ERR_MEMORY;
	*lenr = reply.size;
	*dad = *sad;
	*sad = destination;
	return OK;
}

char CT_close(uint16_t ctn)
{
	struct entry *entry = entry_acquire(ctn);

	if (!entry)
		return ERR_INVALID;
	entry_release(entry, true);
	return OK;
}
