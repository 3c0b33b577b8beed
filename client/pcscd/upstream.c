/* Runs libslotd on libevent. */
#include "upstream.h"

#include <errno.h>
#include <unistd.h>

/* A daemon that is being restarted may drain for longer than libslotd's default timeout. */
#define RESPONSE_TIMEOUT_MS 60000

LONG upstream_admit(const struct peer *peer)
{
	struct slotd *slotd = slotd_new(NULL, NULL);
	int r;

	if (!slotd)
		return SCARD_E_NO_MEMORY;
	r = peer_may_connect(peer, slotd_get_socket_path(slotd));
	slotd_close(slotd);
	if (r == 0)
		return SCARD_S_SUCCESS;
	return r == -EACCES ? SCARD_W_SECURITY_VIOLATION : SCARD_E_NO_SERVICE;
}

static void dispatch(evutil_socket_t fd, short what, void *data)
{
	struct upstream *upstream = data;

	slotd_dispatch(upstream->slotd);
	upstream_schedule(upstream);
	upstream->listener(upstream->data);
}

static struct slotd *connection_for(const struct peer *peer)
{
	/*
	 * A developer's own bridge may not speak for other programs. For clients of its own user it
	 * has no need to.
	 */
	if (peer->uid == geteuid() && peer->uid != 0)
		return slotd_new(NULL, peer->program);
	return slotd_new_on_behalf(NULL, peer->program, peer->pid, peer->uid, peer->gid,
	                           peer->groups, peer->group_count);
}

LONG upstream_open(struct upstream *upstream, const struct peer *peer, void (*listener)(void *data),
                   void *data)
{
	LONG result = upstream_admit(peer);
	struct slotd *slotd;
	int fd;

	if (result != SCARD_S_SUCCESS)
		return result;
	slotd = connection_for(peer);
	fd = slotd ? slotd_get_fd(slotd) : -1;
	if (fd < 0) {
		slotd_close(slotd);
		return SCARD_E_NO_MEMORY;
	}
	slotd_set_response_timeout(slotd, RESPONSE_TIMEOUT_MS);
	*upstream = (struct upstream){ .slotd = slotd, .listener = listener, .data = data };
	event_assign(&upstream->readable, loop, fd, EV_READ | EV_PERSIST, dispatch, upstream);
	evtimer_assign(&upstream->due, loop, dispatch, upstream);
	if (event_add(&upstream->readable, NULL) == 0)
		return SCARD_S_SUCCESS;
	upstream_close(upstream);
	return SCARD_E_NO_MEMORY;
}

void upstream_close(struct upstream *upstream)
{
	if (!upstream->slotd)
		return;
	event_del(&upstream->readable);
	event_del(&upstream->due);
	slotd_close(upstream->slotd);
	upstream->slotd = NULL;
}

void upstream_schedule(struct upstream *upstream)
{
	int ms = slotd_get_timeout(upstream->slotd);

	if (ms < 0)
		event_del(&upstream->due);
	else
		timer_start(&upstream->due, ms);
}
