/* The native commands of a MIFARE DESFire that need no key. They are no ISO APDUs. */
#include "card/applications/desfire.h"

#include "card/applications/applet.h"

#define FILE_NUMBER 1
#define FILE_SIZE 32
#define NUMBER_SIZE 3

enum desfire_command {
	SELECT_APPLICATION = 0x5A,
	GET_VERSION = 0x60,
	NEXT_FRAME = 0xAF,
	READ_DATA = 0xBD,
};

/* An answer starts with its status, and has no status word. */
enum desfire_status {
	STATUS_OK = 0x00,
	STATUS_UNKNOWN_COMMAND = 0x1C,
	STATUS_WRONG_LENGTH = 0x7E,
	STATUS_NO_SUCH_APPLICATION = 0xA0,
	STATUS_MORE_FRAMES = 0xAF,
	STATUS_OUT_OF_BOUNDS = 0xBE,
	STATUS_NO_SUCH_FILE = 0xF0,
};

struct desfire {
	struct application application;
	struct application *iso; /* for commands of class 00 and 80 */
	uint32_t serial;
	unsigned next_frame; /* of the version, or 0 */
};

static struct application *desfire_create(struct spec *spec, uint32_t serial)
{
	struct desfire *desfire = g_new0(struct desfire, 1);

	desfire->iso = applet_type.create(spec, serial);
	desfire->serial = serial;
	return &desfire->application;
}

static void desfire_destroy(struct application *application)
{
	applet_type.destroy(((struct desfire *)application)->iso);
	g_free(application);
}

static bool desfire_reset(struct application *application, enum reset_kind kind)
{
	struct desfire *desfire = (struct desfire *)application;

	desfire->next_frame = 0;
	return applet_type.reset(desfire->iso, kind);
}

/* The frames tell of the hardware, the software, and the UID with the date of production. */
static void send_version(struct desfire *desfire, unsigned frame, GByteArray *out)
{
	if (frame < 2) {
		BYTES_ADD(out, STATUS_MORE_FRAMES, 0x04, 0x01, 0x01, 0x01, frame * 4, 0x18, 0x05);
		desfire->next_frame = frame + 1;
		return;
	}
	BYTES_ADD(out, STATUS_OK, 0x04, 0x00, 0x00);
	bytes_add_be(out, desfire->serial, 4);
	bytes_add_zeros(out, 7);
}

static void read_data(const uint8_t *command, GByteArray *out)
{
	size_t offset = bytes_get_le(command + 2, NUMBER_SIZE);
	size_t length = bytes_get_le(command + 2 + NUMBER_SIZE, NUMBER_SIZE);
	size_t end = length ? offset + length : FILE_SIZE;

	if (command[1] != FILE_NUMBER) {
		BYTES_ADD(out, STATUS_NO_SUCH_FILE);
	} else if (offset >= FILE_SIZE || end > FILE_SIZE) {
		BYTES_ADD(out, STATUS_OUT_OF_BOUNDS);
	} else {
		BYTES_ADD(out, STATUS_OK);
		for (size_t i = offset; i < end; i++)
			BYTES_ADD(out, i);
	}
}

static void desfire_execute(struct application *application, const struct apdu *apdu,
                            GByteArray *out)
{
	struct desfire *desfire = (struct desfire *)application;
	const uint8_t *bytes = apdu->bytes;
	int command = apdu->length > 0 ? bytes[0] : -1;
	unsigned frame = desfire->next_frame;

	desfire->next_frame = 0;
	if (apdu->length >= APDU_HEADER_SIZE && (command == 0x00 || command == 0x80))
		applet_type.execute(desfire->iso, apdu, out);
	else if (command == GET_VERSION && apdu->length == 1)
		send_version(desfire, 0, out);
	else if (command == NEXT_FRAME && apdu->length == 1 && frame > 0)
		send_version(desfire, frame, out);
	else if (command == SELECT_APPLICATION && apdu->length == 1 + NUMBER_SIZE)
		BYTES_ADD(out, bytes_get_le(bytes + 1, NUMBER_SIZE) <= 1
		                       ? STATUS_OK
		                       : STATUS_NO_SUCH_APPLICATION);
	else if (command == READ_DATA && apdu->length == 2 + 2 * NUMBER_SIZE)
		read_data(bytes, out);
	else if (command == GET_VERSION || command == SELECT_APPLICATION || command == READ_DATA)
		BYTES_ADD(out, STATUS_WRONG_LENGTH);
	else
		BYTES_ADD(out, STATUS_UNKNOWN_COMMAND);
}

const struct application_type desfire_type = {
	.verbatim = true,
	.create = desfire_create,
	.destroy = desfire_destroy,
	.reset = desfire_reset,
	.execute = desfire_execute,
};
