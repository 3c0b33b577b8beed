/* Lets a forked child use a card handle without disturbing its parent. */
#include "family.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

/* The state of the head, who is the one process that may change it. */
struct family {
	pthread_mutex_t mutex; /* Held for the whole of a call on the common connection. */
	_Atomic pid_t head;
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
	family->head = getpid();
	publish(family, card);
	return family;
}

void family_member_done(struct family_member *member)
{
	if (member->family)
		munmap(member->family, sizeof(*member->family));
	member->family = NULL;
}

bool family_has_elder(const struct family_member *member)
{
	pid_t elder = member->family ? member->family->head : member->elder;

	return member->inherited && elder != getpid() && is_running(elder);
}

bool family_part(struct family_member *member, struct card *card)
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
	member->adrift = true;
	return card->slot;
}

/* ---- Forking ---- */

void family_prepare_fork(struct family_member *member, const struct card *card)
{
	if (!member->family && has_card_to_itself(card))
		member->family = family_new(card);
	if (member->family && !card->lent)
		member->turns_ended = member->family->turns_ended;
	if (!family_has_elder(member))
		member->elder = getpid();
}

bool family_inherit(struct family_member *member, struct card *card)
{
	member->inherited = true;
	if (!member->family)
		return family_part(member, card);
	slotd_inherit(card->slotd);
	card->lent = true;
	return true;
}

/* ---- Calls ---- */

/* The daemon no longer knows the transaction, so its End only clears the child's copy. */
static void forget_turn(struct card *card)
{
	slotd_end(card->slot, SLOTD_LEAVE);
	card->depth = 0;
	card->holds_code = false;
}

/* Returns whether the common connection is still of use to a lent card. */
static bool catch_up(struct family_member *member, struct card *card)
{
	struct family *family = member->family;
	bool shares_turn = card_has_turn(card) && member->turns_ended == family->turns_ended;

	if (!shares_turn && !family->exclusive)
		return false;
	if (!shares_turn && card_has_turn(card))
		forget_turn(card);
	if (is_running(family->head))
		return true;
	/* A transaction that the head began after the fork can only end with the connection. */
	if (family->has_turn && !shares_turn)
		return false;
	family->head = getpid();
	card->lent = false;
	return true;
}

LONG family_enter(struct family_member *member, struct card *card)
{
	struct family *family = member->family;

	if (!family)
		return SCARD_S_SUCCESS;
	/* The reply to a dead relative's request has a foreign id, so libslotd will hang up. */
	if (pthread_mutex_lock(&family->mutex) == EOWNERDEAD)
		pthread_mutex_consistent(&family->mutex);
	if (!card->lent || catch_up(member, card))
		return SCARD_S_SUCCESS;
	pthread_mutex_unlock(&family->mutex);
	return family_part(member, card) ? SCARD_S_SUCCESS : SCARD_E_NO_MEMORY;
}

void family_leave(struct family_member *member, struct card *card, LONG result)
{
	bool out_of_touch = result == SCARD_W_REMOVED_CARD || result == SCARD_F_COMM_ERROR ||
	                    result == SCARD_E_NO_SERVICE;
	struct family *family = member->family;

	if (!family)
		return;
	/* A probe of libslotd's may be unanswered, and its reply must not reach a relative. */
	if (!out_of_touch)
		slotd_ping(card->slotd);
	if (!card->lent)
		publish(family, card);
	pthread_mutex_unlock(&family->mutex);
	if (card->lent && out_of_touch)
		family_part(member, card);
	else if (!card->lent && !has_card_to_itself(card))
		family_member_done(member);
}
