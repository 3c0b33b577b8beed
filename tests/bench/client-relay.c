/* The card through the bare relay, whose socket is the place. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "client.h"

static void *relay_open(const char *place)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int *fd = malloc(sizeof(*fd));

	if (!fd)
		err(EXIT_FAILURE, "malloc");
	snprintf(address.sun_path, sizeof(address.sun_path), "%s", place);
	*fd = socket(AF_UNIX, SOCK_STREAM, 0);
	if (connect(*fd, (struct sockaddr *)&address, sizeof(address)) < 0)
		err(EXIT_FAILURE, "cannot reach the relay");
	return fd;
}

static void relay_close(void *fd)
{
	close(*(int *)fd);
	free(fd);
}

static size_t relay_transmit(void *fd, const uint8_t *apdu, size_t size,
                             uint8_t response[RESPONSE_MAX])
{
	ssize_t received = send(*(int *)fd, apdu, size, 0);

	if (received > 0)
		received = recv(*(int *)fd, response, RESPONSE_MAX, 0);
	if (received < 0)
		err(EXIT_FAILURE, "cannot transmit");
	return received;
}

const struct api relay_api = { "relay", relay_open, relay_close, relay_transmit };
