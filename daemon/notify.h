/* What the daemon tells systemd. Without systemd, none of it does anything. */
#pragma once

/* Starts the watchdog, if systemd asks for one. */
void notify_init(void);
void notify_done(void);

void notify_ready(void);
void notify_reloading(void);
void notify_stopping(void);

/* The number of readers or cards may have changed. */
void notify_status_soon(void);
