/* The checks of a job that leave the card alone, and so need no turn. */
#pragma once

#include "turn/transaction.h"

static inline const struct peer *job_peer(const struct job *job)
{
	return &job->transaction->holder.peer;
}

/* The card id and the epoch that a Begin or an End names apply to its first slot alone. */
static inline bool job_is_first_slot(const struct job *job)
{
	return job->role == JOB_WORK || job->turn == job->transaction->turns;
}

static inline bool job_uses_card(const struct job *job)
{
	return job->operation && !job->spares_card;
}

/*
 * Both functions fail the job and return false. They keep an earlier failure, since an End goes on
 * to its other slots after one has failed.
 */
bool job_refuse(struct job *job, enum error code, const char *format, ...)
	__attribute__((format(printf, 3, 4)));
bool job_refuse_protocol(struct job *job);

/* A check that returns false has refused the job. */
bool job_check_attachments(struct job *job, const struct slot *slot);
bool job_check_card(struct job *job, const struct slot *slot);
bool job_check_epoch(struct job *job, const struct slot *slot);

/* Whether the job may send the card commands, change its power, or keep others from it. */
bool job_may_use_card(const struct job *job);
/* Whether a waiting job only looks or is certain to fail, so that job_answer() can end it. */
bool job_answer_is_known(const struct job *job);
void job_answer(struct job *job);
