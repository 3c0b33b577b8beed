/* The one place that decides to grant a turn, refuse it, take it away, or reset between holders. */
#include "turn/policy.h"

enum verdict policy_judge_waiter(struct waiter_facts facts)
{
	if (facts.draining && !facts.in_progress)
		return VERDICT_REFUSE_SHUTDOWN;
	if (facts.answer_known && !facts.no_wait &&
	    (facts.excluded || (!facts.next && facts.transaction_ahead)))
		return VERDICT_ANSWER;
	if (facts.excluded)
		return VERDICT_REFUSE_EXCLUSIVE;
	if (facts.next)
		return VERDICT_GRANT;
	if (facts.out_of_time || (facts.no_wait && facts.transaction_ahead))
		return VERDICT_REFUSE_BUSY;
	return VERDICT_WAIT;
}

/*
 * A payment that holds the card must get the SAM, even if somebody is queuing for both. That waiter
 * does not starve, because a transaction that has passed it cannot bring a further one past it.
 */
enum verdict policy_judge_passing(struct passing_facts facts)
{
	bool entitled = facts.held_is_older ||
	                (facts.held_is_wanted && (facts.lone || !facts.held_has_passed));

	return entitled ? VERDICT_GRANT : VERDICT_WAIT;
}

static uint64_t shorter(uint64_t a, uint64_t b)
{
	return a < b ? a : b;
}

enum verdict policy_judge_holder(struct holder_facts facts, uint64_t *ret_ms)
{
	/* Time without a card counts toward neither of the configured limits. */
	const struct {
		enum verdict verdict;
		bool applies;
		uint64_t used_ms;
		uint64_t limit_ms;
	} limits[] = {
		{ VERDICT_EVICT_IDLE, facts.idle && !facts.slot_empty,
		  shorter(facts.idle_ms, facts.card_ms), facts.idle_limit_ms },
		{ VERDICT_EVICT_OVERSTAYED, !facts.slot_empty,
		  shorter(facts.held_ms, facts.card_ms), facts.hold_limit_ms },
		{ VERDICT_EVICT_OUTRANKED, facts.idle && facts.waiter_priority > facts.priority,
		  facts.idle_ms, OUTRANKED_IDLE_LIMIT_MS },
	};

	/* A holder may stay as long as it likes while nobody of at least its priority waits. */
	*ret_ms = NEVER;
	if (facts.waiter_priority < facts.priority)
		return VERDICT_KEEP;
	for (size_t i = 0; i < sizeof(limits) / sizeof(limits[0]); i++) {
		if (!limits[i].applies)
			continue;
		if (limits[i].used_ms >= limits[i].limit_ms) {
			*ret_ms = limits[i].limit_ms;
			return limits[i].verdict;
		}
		*ret_ms = shorter(*ret_ms, limits[i].limit_ms - limits[i].used_ms);
	}
	return VERDICT_KEEP;
}

enum verdict policy_judge_attach(struct attach_facts facts)
{
	if (facts.others_attached && (facts.wants_exclusive || facts.other_is_exclusive))
		return VERDICT_REFUSE_EXCLUSIVE;
	return facts.changes_protocol && facts.protocol_in_use ? VERDICT_REFUSE_PROTOCOL
	                                                       : VERDICT_GRANT;
}

enum verdict policy_judge_release(struct release_facts facts)
{
	/* A client that only passed through another's session must not end it by quitting. */
	bool bystander = facts.others_command || (facts.lone && facts.others_secret);

	return facts.met_card && (facts.code_presented || (!facts.orderly && !bystander))
	               ? VERDICT_RESET
	               : VERDICT_KEEP;
}

/*
 * The card is not reset until the other user sends a command, since that user may only connect or
 * begin and then leave.
 */
enum verdict policy_judge_use(struct use_facts facts)
{
	bool would_inherit =
		facts.secret_presented && facts.other_user && !facts.users_share_secrets;

	return would_inherit && facts.sends_commands ? VERDICT_RESET : VERDICT_KEEP;
}
