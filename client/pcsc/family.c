/* Lets a forked child use a card handle without disturbing its parent. */
#include "family.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

/* The state of the owner's handle. Only the owner may change the attachment or the turn. */
struct family {
	pthread_mutex_t mutex; /* Held for the whole of a call on the shared connection. */
	_Atomic pid_t owner;
	bool exclusive;
	bool has_turn;
	unsigned turns_ended;
};

static bool is_running(pid_t pid)
{
	return kill(pid, 0) == 0 || errno == EPERM;
}

static bool has_card_to_itself(const struct card *card)
{
	return card->slot && (card->share_mode == SCARD_SHARE_EXCLUSIVE || card_has_turn(card));
}

static void publish(struct family *family, const struct card *card)
{
	family->exclusive = card->slot && card->share_mode == SCARD_SHARE_EXCLUSIVE;
	family->turns_ended += family->has_turn && !card_has_turn(card);
	family->has_turn = card_has_turn(card);
}

static struct family *family_new(const struct card *card)
{
	struct family *family = mmap(NULL, sizeof(*family), PROT_READ | PROT_WRITE,
	                             MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	pthread_mutexattr_t attributes;

	if (family == MAP_FAILED)
		return NULL;
	pthread_mutexattr_init(&attributes);
	pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
	pthread_mutex_init(&family->mutex, &attributes);
	pthread_mutexattr_destroy(&attributes);
	family->owner = getpid();
	publish(family, card);
	return family;
}

void family_member_done(struct family_member *member)
{
	if (member->family)
		munmap(member->family, sizeof(*member->family));
	member->family = NULL;
}

bool family_has_ancestor(const struct family_member *member)
{
	pid_t ancestor = member->family ? member->family->owner : member->ancestor;

	return member->inherited && ancestor != getpid() && is_running(ancestor);
}

bool family_detach(struct family_member *member, struct card *card)
{
	struct binding binding = card_unbind(card);

	family_member_done(member);
	slotd_abandon(card->slotd);
	card_done(card);
	card->depth = 0;
	card->holds_code = card->lent = false;
	card->slotd = slotd_new(NULL, NULL);
	card->slot = card->slotd ? slotd_slot_new(card->slotd, card->reader.slot) : NULL;
	if (card->slot)
		card_bind(card, binding);
	if (card->share_mode == SCARD_SHARE_EXCLUSIVE)
		card->share_mode = SCARD_SHARE_SHARED;
	member->detached = true;
	return card->slot;
}

/* ---- Forking ---- */

void family_prepare_fork(struct family_member *member, const struct card *card)
{
	if (!member->family && has_card_to_itself(card))
		member->family = family_new(card);
	if (member->family && !card->lent)
		member->turns_ended = member->family->turns_ended;
	if (!family_has_ancestor(member))
		member->ancestor = getpid();
}

bool family_inherit(struct family_member *member, struct card *card)
{
	member->inherited = true;
	if (!member->family)
		return family_detach(member, card);
	slotd_inherit(card->slotd);
	card->lent = true;
	return true;
}

/* ---- Calls ---- */

/* The owner has ended the transaction, so this End only clears the child's record of it. */
static void forget_turn(struct card *card)
{
	slotd_end(card->slot, SLOTD_LEAVE);
	card->depth = 0;
	card->holds_code = false;
}

/* Brings a lent handle up to date. Returns whether it can still use the shared connection. */
static bool catch_up(struct family_member *member, struct card *card)
{
	struct family *family = member->family;
	bool shares_turn = card_has_turn(card) && member->turns_ended == family->turns_ended;

	if (!shares_turn && !family->exclusive)
		return false;
	if (!shares_turn && card_has_turn(card))
		forget_turn(card);
	if (is_running(family->owner))
		return true;
	/* If a dead owner began a transaction after the fork, only a hang-up can end it. */
	if (family->has_turn && !shares_turn)
		return false;
	family->owner = getpid();
	card->lent = false;
	return true;
}

LONG family_enter(struct family_member *member, struct card *card)
{
	struct family *family = member->family;

	if (!family)
		return SCARD_S_SUCCESS;
	/*
	 * If a process has died in a call, the reply to its request has an id that libslotd does
	 * not know. libslotd will then hang up, so nothing needs repair here.
	 */
	if (pthread_mutex_lock(&family->mutex) == EOWNERDEAD)
		pthread_mutex_consistent(&family->mutex);
	if (!card->lent || catch_up(member, card))
		return SCARD_S_SUCCESS;
	pthread_mutex_unlock(&family->mutex);
	return family_detach(member, card) ? SCARD_S_SUCCESS : SCARD_E_NO_MEMORY;
}

void family_leave(struct family_member *member, struct card *card, LONG result)
{
	bool out_of_touch = result == SCARD_W_REMOVED_CARD || result == SCARD_F_COMM_ERROR ||
	                    result == SCARD_E_NO_SERVICE;
	struct family *family = member->family;

	if (!family)
		return;
	/* libslotd may have sent a ping of its own, whose reply must not reach another process. */
	if (!out_of_touch)
		slotd_ping(card->slotd);
	if (!card->lent)
		publish(family, card);
	pthread_mutex_unlock(&family->mutex);
	if (card->lent && out_of_touch)
		family_detach(member, card);
	else if (!card->lent && !has_card_to_itself(card))
		family_member_done(member);
}
