/*
 * A reader that answers from a recording, and tells where the host first departs from it.
 *
 * Most recordings start in mid-life, so a plain reader of the same kind answers until the host
 * sends the first recorded command, and again after the last or after a departure. How often a
 * host asks for the status depends on timing, so either side may have more of those queries.
 */
#include "reader/replay.h"

#include <errno.h>
#include <string.h>

#include "base/record.h"
#include "card/wallet.h"
#include "reader/ccid-commands.h"
#include "reader/model.h"
#include "reader/stand-in.h"

#define ACR30_GET_STATUS 0x01
#define ACR30_POWER_ON 0x80
#define ACR30_POWER_OFF 0x81
#define ACR30_REPLY_HEADER_SIZE 4
#define LINE_SHOWN_MAX 120
/* No host repeats a failed read this often. */
#define FAILED_READS 16

enum phase {
	PHASE_PAUSED,
	PHASE_WAITING,
	PHASE_PLAYING,
	PHASE_OVER,
};

struct replay {
	struct reader *reader;
	struct recording *recording;
	bool is_ccid;
	unsigned slot;

	enum phase phase;
	unsigned next;          /* index of the line */
	unsigned played, total; /* commands, without status queries */
	char *departure;
	/* The numbers of the last two commands, in the recording and from the host. */
	uint8_t recorded_sequence[2], actual_sequence[2];
	bool out_of_step; /* The plain card has missed what was said since its last reset. */
};

static struct line *line_at(const struct replay *replay, unsigned index)
{
	GArray *lines = replay->recording->lines;

	return index < lines->len ? &g_array_index(lines, struct line, index) : NULL;
}

/* CCID's message type, or the ACR30U's instruction. */
static int type_of(const struct replay *replay, const GByteArray *message)
{
	if (replay->is_ccid)
		return message->len >= CCID_HEADER_SIZE ? message->data[CCID_TYPE] : -1;
	return message->len > 1 ? message->data[1] : -1;
}

static bool is_query(const struct replay *replay, const GByteArray *message)
{
	static const uint8_t read_button[] = { 0xE0, 0x00, 0x00, 0xE3, 0x02 };
	int type = type_of(replay, message);

	if (!replay->is_ccid)
		return type == ACR30_GET_STATUS;
	return type == CCID_GET_STATUS ||
	       (type == CCID_ESCAPE && message->len == CCID_HEADER_SIZE + sizeof(read_button) &&
	        memcmp(message->data + CCID_HEADER_SIZE, read_button, sizeof(read_button)) == 0);
}

/* The index of the next command from `index` on, or the number of lines. */
static unsigned find_command(const struct replay *replay, unsigned index, bool or_query)
{
	const struct line *line;

	while ((line = line_at(replay, index)) &&
	       (line->kind != LINE_COMMAND || (!or_query && is_query(replay, line->bytes))))
		index++;
	return index;
}

/* A recording may show only the start of a long CCID command. */
static bool matches(const struct replay *replay, const struct line *line, const GByteArray *message)
{
	if (!line || message->len < line->bytes->len ||
	    (!replay->is_ccid && message->len != line->bytes->len))
		return false;
	for (size_t i = 0; i < line->bytes->len; i++)
		if (line->bytes->data[i] != message->data[i] && !line->masked->data[i] &&
		    !(replay->is_ccid && i == CCID_SEQUENCE))
			return false;
	return true;
}

/*
 * Computes a masked T=1 checksum anew. If the recorded host went on to complain of the block, the
 * checksum is made wrong.
 */
static void mend_block(const struct replay *replay, const struct line *line, uint8_t *block,
                       size_t size, size_t offset)
{
	const struct line *next = line_at(replay, find_command(replay, replay->next, false));
	size_t pcb_at = (replay->is_ccid ? CCID_HEADER_SIZE : ACR30_REPLY_HEADER_SIZE - 1) + 1;
	size_t length = size > T1_PROLOGUE_SIZE ? T1_PROLOGUE_SIZE + (size_t)block[2] : size;
	unsigned sum;

	if (size <= length || size > length + 2 || !line->masked->data[offset + size - 1] ||
	    line->masked->data[offset])
		return;
	sum = t1_checksum(size == length + 2, block, length);
	if (next && next->bytes->len > pcb_at && (next->bytes->data[pcb_at] & 0xC3) == 0x81)
		sum ^= 1;
	block[length] = sum >> 8;
	block[size - 1] = sum;
}

static void send_ccid(struct replay *replay, const struct line *line, GByteArray *message)
{
	struct channel *channel = replay->reader->channels;
	uint8_t *bytes = message->data;

	if (line->kind == LINE_NOTICE) {
		channel_send_notice(channel, bytes, message->len);
		return;
	}
	if (message->len > CCID_SEQUENCE) {
		/*
		 * Shifts bSeq to the host's numbers. A late reply belongs to the command before,
		 * and a wrong number stays wrong by the same amount.
		 */
		bool late = bytes[CCID_SEQUENCE] == replay->recorded_sequence[1] &&
		            bytes[CCID_SEQUENCE] != replay->recorded_sequence[0];

		bytes[CCID_SEQUENCE] +=
			replay->actual_sequence[late] - replay->recorded_sequence[late];
	}
	if (message->len > CCID_HEADER_SIZE)
		mend_block(replay, line, bytes + CCID_HEADER_SIZE, message->len - CCID_HEADER_SIZE,
		           CCID_HEADER_SIZE);
	RECORD("reply", replay->reader->slots[replay->slot].name, "{so}", "bytes",
	       json_hex(bytes, message->len));
	usb_device_send(&replay->reader->usb, channel->in, bytes, message->len);
}

static void send_acr30(struct replay *replay, const struct line *line, GByteArray *message)
{
	size_t last = message->len - 1;

	if (last > ACR30_REPLY_HEADER_SIZE)
		mend_block(replay, line, message->data + ACR30_REPLY_HEADER_SIZE,
		           last - ACR30_REPLY_HEADER_SIZE, ACR30_REPLY_HEADER_SIZE);
	/* A message that the host could not read is masked from its first byte. */
	if (line->masked->data[last] && !line->masked->data[0])
		message->data[last] = bytes_xor(message->data, last);
	acr30_send_message(replay->reader, line->kind == LINE_NOTICE ? "notice" : "reply", message);
}

static void set_power(struct slot *slot, bool powered)
{
	g_autoptr(GByteArray) atr = g_byte_array_new();

	if (!powered)
		slot_power_off(slot);
	else if (!slot->voltage)
		slot_power_on(slot, 0, atr);
}

/* Keeps the plain reader in the recorded state, as it answers queries that the recording lacks. */
static void follow_state(struct replay *replay, const struct line *line, int command_type)
{
	struct slot *slot = &replay->reader->slots[replay->slot];
	const uint8_t *bytes = line->bytes->data;
	size_t length = line->bytes->len, notice_at = 1 + replay->slot / 4;

	if (!replay->is_ccid && length > 2) {
		unsigned status = bytes_get_be(bytes + 1, 2);

		if (status == 0xFF02 || status == 0x6002)
			slot_remove(slot);
		if (command_type == ACR30_POWER_ON || command_type == ACR30_POWER_OFF ||
		    status == 0x6004)
			set_power(slot, command_type == ACR30_POWER_ON && bytes[1] == 0x90);
	} else if (line->kind == LINE_REPLY && length >= CCID_HEADER_SIZE &&
	           command_type != CCID_ESCAPE) {
		slot->hidden = (bytes[CCID_SPECIFIC] & 0x03) == 2;
		set_power(slot, (bytes[CCID_SPECIFIC] & 0x03) == 0);
	} else if (bytes[0] == CCID_NOTIFY_SLOT_CHANGE && length > notice_at) {
		slot->hidden = !(bytes[notice_at] >> replay->slot % 4 * 2 & 1);
		if (slot->hidden)
			slot_power_off(slot);
	}
	slot->changed = false;
}

/* Returns the result of the transfer that brought the command, if that is still unanswered. */
static int play_event(struct replay *replay, const char *text, bool answered)
{
	struct reader *reader = replay->reader;
	struct channel *channel = reader->channels;
	struct usb_endpoint *endpoint =
		answered && channel->interrupt ? channel->interrupt : channel->in;

	if (strstr(text, "halted"))
		usb_device_halt(&reader->usb, endpoint);
	else if (strstr(text, "transfer failed") && answered)
		usb_device_fail_transfers(&reader->usb, endpoint, -EPROTO, FAILED_READS);
	else if (strstr(text, "transfer failed"))
		return -EPROTO;
	else if (g_str_has_prefix(text, "reader_removed"))
		reader->leaving = true;
	return 0;
}

/* Plays what follows a command, up to the next. A query that is left out gets no reply. */
static int play_answer(struct replay *replay, bool was_sent)
{
	int type = type_of(replay, line_at(replay, replay->next++)->bytes);
	bool answered = !was_sent;
	const struct line *line;
	int status = 0;

	while ((line = line_at(replay, replay->next)) && line->kind != LINE_COMMAND) {
		g_autoptr(GByteArray) message = bytes_copy(line->bytes->data, line->bytes->len);

		replay->next++;
		if (line->kind == LINE_EVENT) {
			status = MIN(status, play_event(replay, line->text, answered));
		} else if (was_sent || line->kind == LINE_NOTICE) {
			(replay->is_ccid ? send_ccid : send_acr30)(replay, line, message);
			follow_state(replay, line, type);
			answered |= line->kind == LINE_REPLY;
		}
	}
	return status;
}

static int play_command(struct replay *replay, unsigned index, const GByteArray *message)
{
	const GByteArray *recorded = line_at(replay, index)->bytes;
	int type = type_of(replay, message);

	if (replay->phase == PHASE_WAITING)
		replay->next = index;
	replay->phase = PHASE_PLAYING;
	while (replay->next < index)
		play_answer(replay, false);
	if (replay->is_ccid && recorded->len > CCID_SEQUENCE) {
		replay->recorded_sequence[1] = replay->recorded_sequence[0];
		replay->actual_sequence[1] = replay->actual_sequence[0];
		replay->recorded_sequence[0] = recorded->data[CCID_SEQUENCE];
		replay->actual_sequence[0] = message->data[CCID_SEQUENCE];
		if (type == CCID_ABORT)
			replay->reader->channels->abort_value = -1;
	}
	if (!is_query(replay, message)) {
		replay->played++;
		replay->out_of_step = type != (replay->is_ccid ? CCID_POWER_ON : ACR30_POWER_ON);
	}
	return play_answer(replay, true);
}

static void end_playing(struct replay *replay, const struct line *expected,
                        const GByteArray *message)
{
	struct slot *slot = &replay->reader->slots[replay->slot];
	g_autofree char *sent = bytes_to_hex(message->data, MIN(message->len, LINE_SHOWN_MAX / 3));

	replay->phase = PHASE_OVER;
	if (replay->out_of_step && !(slot->abilities->features & FEATURE_APDU))
		slot_power_off(slot);
	if (!expected)
		return;
	replay->departure = g_strdup_printf("%s:%u: the host sent %s where the recording has %.*s",
	                                    replay->recording->path, expected->number, sent,
	                                    LINE_SHOWN_MAX, expected->text);
	violation(slot->name, "replay-departed", "%s", replay->departure);
}

static bool is_power_off(const struct replay *replay, const GByteArray *message)
{
	return type_of(replay, message) == (replay->is_ccid ? CCID_POWER_OFF : ACR30_POWER_OFF);
}

/* A command for another slot is no departure, and neither is a power-off for a card that is off. */
static bool is_departure(const struct replay *replay, const GByteArray *message)
{
	if (replay->is_ccid && message->data[CCID_SLOT] != replay->slot)
		return false;
	return !is_power_off(replay, message) || replay->reader->slots[replay->slot].voltage;
}

/*
 * A host that tries voltages and rates also powers the card off, so a power-off alone does not
 * start the replay.
 */
static bool was_false_start(const struct replay *replay)
{
	return replay->played == 1 &&
	       is_power_off(replay, line_at(replay, find_command(replay, 0, false))->bytes);
}

bool replay_take(struct channel *channel, const GByteArray *message, int *ret_status)
{
	struct replay *replay = channel->reader->replay;
	bool query;
	unsigned index;

	if (!replay || replay->phase == PHASE_PAUSED || replay->phase == PHASE_OVER ||
	    channel->number > 0)
		return false;
	query = is_query(replay, message);
	index = find_command(replay, replay->next, query);
	if (query && replay->phase == PHASE_WAITING && replay->total > 0)
		return false;
	if (matches(replay, line_at(replay, index), message)) {
		*ret_status = play_command(replay, index, message);
		return true;
	}
	if (query || replay->phase != PHASE_PLAYING || !is_departure(replay, message))
		return false;
	if (was_false_start(replay)) {
		replay->phase = PHASE_WAITING;
		replay->next = replay->played = 0;
	} else {
		end_playing(replay, line_at(replay, index), message);
	}
	return false;
}

void replay_resume(struct replay *replay)
{
	if (replay && replay->phase == PHASE_PAUSED)
		replay->phase = PHASE_WAITING;
}

bool replay_is_playing(const struct replay *replay)
{
	return replay && replay->phase == PHASE_PLAYING && line_at(replay, replay->next);
}

json_t *replay_describe(const struct replay *replay)
{
	g_autofree char *departure =
		replay->departure ? g_utf8_make_valid(replay->departure, -1) : NULL;

	return json_pack("{si si ss?}", "played", replay->played, "total", replay->total,
	                 "departure", departure);
}

void replay_insert_card(struct replay *replay)
{
	struct slot *slot = &replay->reader->slots[replay->slot];
	g_autofree char *description = stand_in_card(replay->recording,
	                                             slot->abilities->protocols & 1 ? "t0" : "t1"),
			*error = NULL;
	struct card *card;

	if (slot->card || slot->departures > 0 || !description)
		return;
	card = wallet_take(description, &error);
	if (card)
		slot_insert(slot, card);
	else
		g_printerr("slotsim: %s: %s\n", slot->name, error);
}

struct spec *replay_init(struct reader *reader, struct spec *spec)
{
	struct replay *replay = g_new0(struct replay, 1);
	const char *path = spec_text(spec, "file", "");
	int from = spec_number(spec, "from", 1, INT_MAX),
	    to = spec_number(spec, "to", INT_MAX, INT_MAX);
	const struct line *first;
	struct spec *plain;

	if (!*path)
		spec_fail(spec, "name the recording, as in replay,file=report.txt");
	reader->replay = replay;
	replay->reader = reader;
	replay->phase = spec_flag(spec, "paused") ? PHASE_PAUSED : PHASE_WAITING;
	replay->recording = recording_load(path, from, to, spec);
	plain = stand_in_reader(replay->recording, spec);
	replay->is_ccid = !g_str_equal(plain->name, "acr30u");
	for (unsigned i = 0; line_at(replay, i = find_command(replay, i, false)); i++)
		replay->total++;
	first = line_at(replay, find_command(replay, 0, replay->total == 0));
	if (!first)
		spec_fail(spec, "%s has no command to play", path);
	else if (replay->is_ccid && first->bytes->len > CCID_SLOT)
		replay->slot = first->bytes->data[CCID_SLOT];

	plain->error = g_steal_pointer(&spec->error);
	if (plain->error)
		plain->name = "replay";
	return plain;
}

bool replay_fits(const struct replay *replay)
{
	return replay->slot < replay->reader->channels->abilities.slot_count;
}

void replay_free(struct replay *replay)
{
	const struct line *due = line_at(replay, find_command(replay, replay->next, false));

	if (due && !replay->departure && replay->reader->usb.port)
		g_printerr("slotsim: %s:%u: the host never sent this command\n",
		           replay->recording->path, due->number);
	recording_free(replay->recording);
	g_free(replay->departure);
	g_free(replay);
}
