/* Serves the devices on the bus over USB/IP, on the loopback address only. */
#pragma once

/* Port 0 asks for any free one. Returns the port, or -1 with a message to free. */
int usbip_start(int port, char **error);
void usbip_stop(void);
