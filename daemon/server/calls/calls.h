/* The handler of each call in slotd.proto, by file. request.h says how a handler ends. */
#pragma once

#include "server/request.h"
#include "slot/history.h"

/* attach.c */
void call_attach(struct request *request);
void call_detach(struct request *request);
/* Ends the attachments that the configuration no longer allows. */
void attachments_recheck_rights(struct connection *connection);

/* card.c */
void call_transmit(struct request *request);
void call_get_slot(struct request *request);
void call_reset(struct request *request);
void call_parameters(struct request *request);

/* memory.c */
void call_memory(struct request *request);

/* chips.c */
void call_list_chips(struct request *request);
void call_identify_chip(struct request *request);

/* metrics.c */
void call_get_metrics(struct request *request);

/* pin-pad.c */
void call_enter_pin(struct request *request);

/* reader.c */
void call_get_reader_info(struct request *request);
void call_set_leds(struct request *request);
void call_beep(struct request *request);
void call_voltage(struct request *request);
void call_button(struct request *request);
void call_escape(struct request *request);

/* status.c */
void call_list(struct request *request);
void call_get_status(struct request *request);

/* subscribe.c */
void call_subscribe(struct request *request);
void subscriptions_publish(const struct slot_event *event);
/* Polls exactly the buttons that somebody subscribes to. */
void subscriptions_watch_buttons(void);
void subscription_catch_up(struct connection *connection);
void subscription_catch_up_soon(struct connection *connection);
/*
 * Call these before and after a reload. A subscriber that then sees other slots gets fresh state.
 */
void subscription_note_view(struct connection *connection);
void subscription_recheck_view(struct connection *connection);
/* How often a subscriber was told EVENTS_LOST. */
uint64_t subscriptions_gap_count(void);

/* trace.c */
void call_get_recording(struct request *request);
void call_start_trace(struct request *request);

/* transaction.c */
void call_begin(struct request *request);
void call_end(struct request *request);
void call_evict(struct request *request);
/* Takes away the turns that the configuration no longer allows. */
void transactions_recheck_rights(struct connection *connection);

/* wait-card.c */
void call_wait_card(struct request *request);
void card_waits_publish(const struct slot_event *event);
/* Looks at each wait again, since a slot that holds a card may have gained an alias or a right. */
void card_waits_reconsider(void);
