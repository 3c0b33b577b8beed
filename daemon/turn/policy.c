/* The one place that decides to grant a turn, refuse it, take it away, or reset between holders. */
#include "turn/policy.h"

enum verdict policy_judge_waiter(struct waiter_facts facts)
{
	if (facts.excluded)
		return VERDICT_REFUSE_EXCLUSIVE;
	if (facts.first)
		return VERDICT_GRANT;
	if (facts.out_of_time || (facts.no_wait && facts.transaction_ahead))
		return VERDICT_REFUSE_BUSY;
	return VERDICT_WAIT;
}

enum verdict policy_judge_holder(struct holder_facts facts, uint64_t *ret_ms)
{
	/* While nobody waits, a holder may stay as long as it likes. */
	*ret_ms = NEVER;
	if (!facts.others_wait)
		return VERDICT_KEEP;
	*ret_ms = facts.idle_limit_ms;
	if (facts.idle && facts.idle_ms >= facts.idle_limit_ms)
		return VERDICT_EVICT_IDLE;
	*ret_ms = facts.hold_limit_ms;
	if (facts.held_ms >= facts.hold_limit_ms)
		return VERDICT_EVICT_OVERSTAYED;
	*ret_ms -= facts.held_ms;
	if (facts.idle && facts.idle_limit_ms - facts.idle_ms < *ret_ms)
		*ret_ms = facts.idle_limit_ms - facts.idle_ms;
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
	return facts.met_card && (!facts.orderly || facts.code_presented) ? VERDICT_RESET
	                                                                  : VERDICT_KEEP;
}

enum verdict policy_judge_use(struct use_facts facts)
{
	bool would_inherit =
		facts.secret_presented && facts.other_user && !facts.users_share_secrets;

	/* Resetting ahead of the commands spares their sender the news of it. */
	return would_inherit && (facts.sends_commands || facts.commands_follow) ? VERDICT_RESET
	                                                                        : VERDICT_KEEP;
}
