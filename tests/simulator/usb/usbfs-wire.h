/*
 * What the preload library and the simulator say to each other: one stream for each open node.
 *
 * The descriptor that the program gets is the write end of a one-page pipe, because libusb polls
 * for POLLOUT and POLLERR. The library puts a byte in the pipe when nothing is left to reap, which
 * drops POLLOUT; the simulator empties the pipe after it has sent something, which raises it; and
 * once both have closed the read end, the program sees POLLERR.
 */
#pragma once

#include <stdint.h>

/* The socket's name in the folder $UMOCKDEV_DIR. */
#define USBFS_SOCKET_NAME "usbfs"

enum usbfs_operation {
	/* Each of these is answered by a frame of the same operation, with the result in `value`.
	 */
	USBFS_OPEN, /* the answer brings both ends of the pipe */
	USBFS_CLAIM,
	USBFS_RELEASE,
	USBFS_CLEAR_HALT,
	USBFS_RESET,
	USBFS_DISCARD,
	/* Answered when the transfer ends. */
	USBFS_TRANSFER,
};

struct usbfs_frame {
	uint64_t id;
	uint32_t operation;
	int32_t value;    /* an address, interface or endpoint; in an answer, 0 or -errno */
	uint32_t length;  /* of the transfer: requested, then actual */
	uint32_t payload; /* bytes that follow the frame */
	uint8_t setup[8];
};
