/* slotctl reader: commands for the reader itself. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "commands.h"
#include "parse/hex.h"
#include "print/describe.h"
#include "table.h"

static void json_add_capabilities(json_t *object, const struct slotd_reader_capabilities *from)
{
	json_t *types = json_array();

	for (size_t i = 0; i < from->card_type_count; i++)
		json_array_append_new(types, json_sprintf("%02X", (unsigned)from->card_types[i]));
	json_object_set_new(object, "max_command", json_integer(from->max_command));
	json_object_set_new(object, "max_response", json_integer(from->max_response));
	json_object_set_new(object, "card_types", types);
	json_object_set_new(object, "selected_type",
	                    json_sprintf("%02X", (unsigned)from->selected_type));
	json_object_set_new(object, "card_present", json_boolean(from->card_present));
	json_object_set_new(object, "card_powered", json_boolean(from->card_powered));
}

static json_t *json_reader_info(const struct slotd_reader_info *info)
{
	const struct slotd_reader *reader = info->reader;
	AUTO_STRING usb_id = usb_id_format(reader);
	json_t *object = json_object();

	json_object_set_new(object, "reader", json_text(reader->name));
	json_object_set_new(object, "port", json_text(reader->port));
	json_object_set_new(object, "usb_id", json_text(usb_id));
	json_object_set_new(object, "serial", json_text_or_null(reader->serial));
	json_object_set_new(object, "firmware", json_text_or_null(info->firmware));
	json_object_set_new(object, "slot_count", json_integer(reader->slot_count));
	json_object_set_new(object, "max_apdu_size", json_integer(reader->max_apdu_size));
	json_object_set_new(object, "features",
	                    json_texts(reader->features, reader->feature_count));
	if (info->capabilities)
		json_add_capabilities(object, info->capabilities);
	return object;
}

static char *value_format(const json_t *value)
{
	char *list = NULL;

	if (json_is_string(value))
		return string_format("%s", json_string_value(value));
	if (json_is_integer(value))
		return string_format("%" JSON_INTEGER_FORMAT, json_integer_value(value));
	if (json_is_boolean(value))
		return string_format("%s", json_is_true(value) ? "yes" : "no");
	for (size_t i = 0; i < json_array_size(value); i++)
		string_join(&list, ", ", json_string_value(json_array_get(value, i)));
	return list ? list : string_format("-");
}

/* Prints an object as JSON, or its keys and values as a table. Takes the object over. */
static int properties_print(const struct cli *cli, json_t *object)
{
	struct table table = { .columns = 2 };

	if (cli->json) {
		json_print(object);
		return EXIT_SUCCESS;
	}
	for (void *at = json_object_iter(object); at; at = json_object_iter_next(object, at)) {
		AUTO_STRING label = string_format("%s:", json_object_iter_key(at));
		AUTO_STRING value = value_format(json_object_iter_value(at));

		for (char *gap = label; (gap = strchr(gap, '_'));)
			*gap = ' ';
		table_row(&table, label, value);
	}
	table_print(&table);
	json_decref(object);
	return EXIT_SUCCESS;
}

static int call_without_result(struct cli *cli, struct slotd_request *request)
{
	return cli_call(cli, request) ? properties_print(cli, json_object()) : EXIT_FAILURE;
}

static int info_run(struct cli *cli)
{
	if (!cli_call(cli, slotd_reader_describe_async(cli->slot)))
		return EXIT_FAILURE;
	return properties_print(cli, json_reader_info(slotd_request_get_reader_info(cli->request)));
}

const struct command command_reader_info = {
	.name = "reader info",
	.summary = "Show the reader's firmware and features",
	.run = info_run,
};

static int led_run(struct cli *cli)
{
	static const struct word colours[] = {
		{ "green", SLOTD_LED_GREEN },
		{ "red", SLOTD_LED_RED },
		{ "blue", SLOTD_LED_BLUE },
		{ "off", 0 },
		{ NULL },
	};
	unsigned leds = 0;

	for (size_t i = 0; i < cli->argument_count; i++) {
		AUTO_STRING list = string_format("%s", cli->arguments[i]);
		char *rest = list, *name;
		int led;

		while ((name = strtok_r(rest, ", ", &rest))) {
			if (!cli_word(cli, "LED", colours, name, &led))
				return EXIT_USAGE;
			leds |= led;
		}
	}
	return call_without_result(cli, slotd_reader_set_leds_async(cli->slot, leds));
}

const struct command command_reader_led = {
	.name = "reader led",
	.usage = "green,red,blue|off",
	.summary = "Light some LEDs and put out the others",
	.details = "Example: slotctl reader led green,blue\n",
	.min_arguments = 1,
	.max_arguments = ANY_NUMBER,
	.run = led_run,
};

static int beep_run(struct cli *cli)
{
	unsigned flags = cli_option(cli, "stop") ? SLOTD_BEEP_STOP : 0;

	return call_without_result(cli, slotd_reader_beep_async(cli->slot, flags));
}

const struct command command_reader_beep = {
	.name = "reader beep",
	.summary = "Sound the buzzer for a second",
	.options = {
		{ "stop", NULL, "Silence it instead" },
	},
	.run = beep_run,
};

/* A setting is given by name, or by the manual's number, which is one less than the enum's. */
static bool setting_parse(const struct cli *cli, const char *what, const struct word *words,
                          int *ret)
{
	const char *text = cli->arguments[0];
	uint64_t number;

	*ret = 0;
	if (!text)
		return true;
	if (number_parse(text, UINT8_MAX, &number))
		for (const struct word *word = words; word->name; word++)
			if (word->value == (int)number + 1)
				text = word->name;
	return cli_word(cli, what, words, text, ret);
}

static int setting_print(const struct cli *cli, const char *key, const struct word *words,
                         int value)
{
	return properties_print(
		cli, json_pack("{ss si}", key, word_name(words, value), "number", value - 1));
}

static int voltage_run(struct cli *cli)
{
	static const struct word sequences[] = {
		{ "rising", SLOTD_VOLTAGE_RISING },
		{ "5V", SLOTD_VOLTAGE_5V },
		{ "3V", SLOTD_VOLTAGE_3V },
		{ "1.8V", SLOTD_VOLTAGE_1V8 },
		{ "falling", SLOTD_VOLTAGE_FALLING },
		{ "CBA", SLOTD_VOLTAGE_RISING },
		{ "A", SLOTD_VOLTAGE_5V },
		{ "B", SLOTD_VOLTAGE_3V },
		{ "C", SLOTD_VOLTAGE_1V8 },
		{ "ABC", SLOTD_VOLTAGE_FALLING },
		{ NULL },
	};
	int sequence;

	if (!setting_parse(cli, "voltage sequence", sequences, &sequence))
		return EXIT_USAGE;
	if (!cli_call(cli, slotd_reader_voltage_async(cli->slot, sequence)))
		return EXIT_FAILURE;
	if (cli->arguments[0] && strcmp(cli->arguments[0], "3") == 0)
		cli_note(cli, "3 is the manual's number for 1.8 V; for 3 V, say 3V");
	return setting_print(cli, "sequence", sequences, slotd_request_get_voltage(cli->request));
}

const struct command command_reader_voltage = {
	.name = "reader voltage",
	.usage = "[SEQUENCE]",
	.summary = "Show or set the order in which the reader tries voltages",
	.details = "Give the name, the voltage classes or the manual's number:\n"
		   "  rising   CBA  0  1.8 V, then 3 V, then 5 V\n"
		   "  5V       A    1\n"
		   "  3V       B    2\n"
		   "  1.8V     C    3\n"
		   "  falling  ABC  4  5 V, then 3 V, then 1.8 V\n",
	.max_arguments = 1,
	.run = voltage_run,
};

static int button_run(struct cli *cli)
{
	static const struct word modes[] = {
		{ "events", SLOTD_BUTTON_EVENTS },
		{ "removal", SLOTD_BUTTON_REMOVAL },
		{ "off", SLOTD_BUTTON_OFF },
		{ NULL },
	};
	int mode;

	if (!setting_parse(cli, "button mode", modes, &mode))
		return EXIT_USAGE;
	if (!cli_call(cli, slotd_reader_button_async(cli->slot, mode)))
		return EXIT_FAILURE;
	return setting_print(cli, "mode", modes, slotd_request_get_button_mode(cli->request));
}

const struct command command_reader_button = {
	.name = "reader button",
	.usage = "[MODE]",
	.summary = "Show or set what the reader's button does",
	.details = "Give the name or the manual's number:\n"
		   "  events   0  a press gives button_pressed and button_released\n"
		   "  removal  1  a press looks like a card removal\n"
		   "  off      2  nothing happens\n",
	.max_arguments = 1,
	.run = button_run,
};

static int escape_run(struct cli *cli)
{
	const struct slotd_bytes *answer;
	struct slotd_request *request;
	uint8_t *command;
	size_t size;

	if (!cli_hex(cli, cli->arguments, cli->argument_count, &command, &size))
		return EXIT_USAGE;
	request = slotd_reader_escape_async(cli->slot, command, size);
	free_secret(command, size);
	if (!cli_call(cli, request))
		return EXIT_FAILURE;
	answer = slotd_request_get_bytes(request);
	if (cli->json)
		json_print(json_pack("{so}", "data", json_hex(answer->data, answer->size)));
	else
		hex_print("", answer->data, answer->size);
	return EXIT_SUCCESS;
}

const struct command command_reader_escape = {
	.name = "reader escape",
	.usage = "HEX",
	.summary = "Send a vendor command to the reader",
	.details = "Example, the ACR40T's firmware version: slotctl reader escape E0 00 00 19 00\n",
	.min_arguments = 1,
	.max_arguments = ANY_NUMBER,
	.run = escape_run,
};

/* CCID 1.1, 6.1.7 */
static json_t *json_parameters(const struct slotd_parameters *parameters)
{
	const uint8_t *data = parameters->data;
	json_t *object =
		json_pack("{ss so}", "protocol", word_name(protocol_words, parameters->protocol),
	                  "data", json_hex(data, parameters->size));

	if (parameters->size < 5)
		return object;
	json_object_set_new(object, "fi_di", json_hex(data, 1));
	json_object_set_new(object, "convention", json_text(data[1] & 2 ? "inverse" : "direct"));
	json_object_set_new(object, "guard_time", json_integer(data[2]));
	if (parameters->protocol == SLOTD_PROTOCOL_T0) {
		json_object_set_new(object, "wi", json_integer(data[3]));
	} else if (parameters->size >= 7) {
		json_object_set_new(object, "bwi", json_integer(data[3] >> 4));
		json_object_set_new(object, "cwi", json_integer(data[3] & 0xF));
		json_object_set_new(object, "checksum", json_text(data[1] & 1 ? "CRC" : "LRC"));
		json_object_set_new(object, "ifsc", json_integer(data[5]));
	}
	return object;
}

static int parameters_run(struct cli *cli)
{
	unsigned flags = cli_option(cli, "reset") ? SLOTD_PARAMETERS_RESET : 0;

	if (!cli_call(cli, slotd_read_parameters_async(cli->slot, flags)))
		return EXIT_FAILURE;
	return properties_print(cli, json_parameters(slotd_request_get_parameters(cli->request)));
}

const struct command command_reader_parameters = {
	.name = "reader parameters",
	.summary = "Show the protocol parameters that the reader uses for the card",
	.options = {
		{ "reset", NULL, "Restore the reader's defaults; this resets the card" },
	},
	.run = parameters_run,
};
