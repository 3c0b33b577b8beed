/* One request's work on a slot: checks, perhaps a change of power, and perhaps an operation. */
#pragma once

#include "base/list.h"
#include "reader/operation.h"
#include "turn/queue.h"

#define RIGHT_WITHDRAWN "the configuration has changed, and no longer grants the right to this"

/* The card as a job left it. */
struct card_stamp {
	char slot[SLOT_NAME_SIZE];
	uint64_t card_id; /* 0 if the job met no card */
	uint32_t epoch;
	bool used_by_other;
};

enum job_role {
	JOB_WORK,
	JOB_BEGIN, /* covers every slot; if it fails, the transaction ends */
	JOB_END,   /* covers every slot, and ends the transaction in any case */
};

/* What an Attach asks for. */
enum sharing {
	SHARING_NONE,
	SHARING_SHARED,
	SHARING_EXCLUSIVE,
};

enum job_phase {
	JOB_QUEUED,
	JOB_CHECKING,
	JOB_PROBED,
	JOB_DISPOSED,
	JOB_RENEGOTIATED,
	JOB_RUNNING,
	JOB_RAN,
};

struct job {
	/* The submitter fills in these members. */
	enum job_role role;
	bool needs_card;  /* The card must be there, and powered. */
	uint64_t card_id; /* 0: any */
	uint32_t epoch;   /* 0: any */
	enum disposition disposition;
	enum protocol protocol; /* NONE: any */
	enum sharing sharing;   /* An Attach's `protocol` lasts only until the next reset. */
	uint32_t replaces;      /* the id of the attachment that this Attach ends */
	bool detaches;          /* The client is quitting, which is no cause to evict a holder. */
	struct operation *operation; /* NULL: none */
	bool spares_card;            /* The operation is for the reader alone. */
	/* If another client holds the slot, the job may succeed at once, without its operation. */
	bool only_looks;
	struct list *sessions;   /* the client's, which has one for each of the job's slots */
	uint32_t run_timeout_ms; /* 0: the default */
	/* Optional. It is asked before each step of preparation, and fills `failure` to refuse. */
	void (*admit)(struct job *job);
	/* Optional. It is called when the operation's progress has changed. */
	void (*progressed)(struct job *job);
	/* Called once, from the loop, before the turn passes on. It may free the job. */
	void (*finished)(struct job *job);

	/* These members are the result. */
	struct failure failure;
	bool reached_card; /* The job has sent a command, or has changed the card's power. */
	struct card_stamp stamp;
	struct statistics *statistics;
	struct holder blocker; /* with ERROR_BUSY and ERROR_EXCLUSIVE */
	struct slot *slot;     /* during finished(): NULL if the turn was lost */

	/* Only the turn layer writes these members. */
	struct list link;
	struct transaction *transaction;
	struct turn *turn;
	struct session *session; /* for that turn */
	enum job_phase phase;
	enum error cancelled; /* the code to fail with, or NONE */
	unsigned power_ups_seen;
	uint64_t started_us;
	uint64_t deadline_ms;
};

/* Whether the job asks for no reset, but needs one to get the protocol that it names. */
static inline bool job_changes_protocol(const struct job *job, const struct slot *slot)
{
	return job->protocol && job->disposition == DISPOSITION_LEAVE &&
	       slot->view.state == CARD_READY && job->protocol != slot->view.protocol;
}

static inline bool job_protocol_is_offered(const struct job *job, const struct slot *slot)
{
	return slot->card.atr.protocols & PROTOCOL_BIT(job->protocol);
}

/* Points the job at one of its transaction's turns. */
void job_set_turn(struct job *job, struct turn *turn);

/* Takes the job as far as it can go now. Returns true when it has ended. */
bool job_advance(struct job *job);

/* The job's operation has ended. */
void job_take_result(struct job *job);

/* The job fails with `code`, unless it gets done first. A command that is with the card goes on. */
void job_cancel(struct job *job, enum error code);
/* Leaves a cancelled command only a moment before it is aborted and the card is reset. */
void job_hurry(struct job *job);
void job_fail_as_cancelled(struct job *job);

/* Sets the job's deadline, now that its turn has come. */
void job_start(struct job *job);

/* Fails a job whose deadline has come. job_advance() then ends it. */
void job_expire(struct job *job);
