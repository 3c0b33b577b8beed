/*
 * The pcap format with usbmon's packet header. Wireshark picks a dissector by the descriptors that
 * it has seen, so each reader is introduced by a made-up enumeration with made-up endpoints.
 */
#include "print/pcap.h"

#include <string.h>

#define LINKTYPE_USB_LINUX 189
#define SNAPSHOT_SIZE 262144
#define TRANSFER_INTERRUPT 1
#define TRANSFER_CONTROL 2
#define TRANSFER_BULK 3
#define ENDPOINT_IN 0x80
#define DESCRIPTOR_DEVICE 1
#define DESCRIPTOR_CONFIGURATION 2
#define CLASS_SMART_CARD 0x0B
#define CLASS_VENDOR 0xFF

/* These headers are in the writer's byte order, which the file's magic number shows. */
struct file_header {
	uint32_t magic;
	uint16_t version[2];
	uint32_t reserved[2];
	uint32_t snapshot_size;
	uint32_t link_type;
};

struct record_header {
	uint32_t seconds;
	uint32_t microseconds;
	uint32_t stored_size;
	uint32_t size;
};

struct usbmon_header {
	uint64_t id;
	char event; /* 'S' for a submission, 'C' for a completion. */
	uint8_t transfer_type;
	uint8_t endpoint;
	uint8_t address;
	uint16_t bus;
	char no_setup;
	char no_data;
	int64_t seconds;
	int32_t microseconds;
	int32_t status;
	uint32_t size;
	uint32_t stored_size;
	uint8_t setup[8];
};

static bool pcap_flush(struct pcap *pcap)
{
	return fflush(pcap->file) == 0 && !ferror(pcap->file);
}

bool pcap_start(struct pcap *pcap, FILE *file)
{
	struct file_header header = {
		0xA1B2C3D4, { 2, 4 }, { 0 }, SNAPSHOT_SIZE, LINKTYPE_USB_LINUX
	};

	*pcap = (struct pcap){ .file = file };
	fwrite(&header, sizeof(header), 1, file);
	return pcap_flush(pcap);
}

static void packet_write(struct pcap *pcap, const struct slotd_trace *trace,
                         struct usbmon_header usb, const uint8_t *data, size_t size)
{
	struct record_header record = { trace->time_us / 1000000, trace->time_us % 1000000,
		                        sizeof(usb) + size, sizeof(usb) + size };

	usb.id = pcap->transfers;
	usb.address = trace->reader->address;
	usb.bus = trace->reader->bus;
	usb.no_setup = usb.transfer_type == TRANSFER_CONTROL && usb.event == 'S' ? 0 : '-';
	usb.no_data = size > 0 ? 0 : '<';
	usb.seconds = record.seconds;
	usb.microseconds = record.microseconds;
	usb.size = usb.stored_size = size;
	fwrite(&record, sizeof(record), 1, pcap->file);
	fwrite(&usb, sizeof(usb), 1, pcap->file);
	fwrite(data, 1, size, pcap->file);
}

static void descriptor_write(struct pcap *pcap, const struct slotd_trace *trace,
                             const uint8_t *descriptor, size_t size)
{
	struct usbmon_header usb = {
		.event = 'S',
		.transfer_type = TRANSFER_CONTROL,
		.endpoint = ENDPOINT_IN,
		.setup = { ENDPOINT_IN, 6, 0, descriptor[1], 0, 0, size, 0 }, /* GET_DESCRIPTOR */
	};

	pcap->transfers++;
	packet_write(pcap, trace, usb, descriptor, 0);
	usb.event = 'C';
	memset(usb.setup, 0, sizeof(usb.setup));
	packet_write(pcap, trace, usb, descriptor, size);
}

/* The made-up interrupt endpoint has the next number after this one. */
static uint8_t bulk_endpoint(const struct slotd_reader *reader)
{
	return 1 + 2 * (reader->interface_number % 7);
}

static void reader_introduce(struct pcap *pcap, const struct slotd_trace *trace)
{
	const struct slotd_reader *reader = trace->reader;
	uint8_t class = strcmp(trace->framing, "ccid") == 0 ? CLASS_SMART_CARD : CLASS_VENDOR;
	uint8_t bulk = bulk_endpoint(reader);
	/* clang-format off */
	const uint8_t device[] = {
		18, DESCRIPTOR_DEVICE, 0x00, 0x02, 0, 0, 0, 64,
		reader->vendor_id, reader->vendor_id >> 8,
		reader->product_id, reader->product_id >> 8,
		reader->device_version, reader->device_version >> 8, 0, 0, 0, 1,
	};
	const uint8_t configuration[] = {
		9, DESCRIPTOR_CONFIGURATION, 39, 0, 1, 1, 0, 0x80, 50,
		9, 4, reader->interface_number, 0, 3, class, 0, 0, 0,
		7, 5, bulk, 2, 64, 0, 0,
		7, 5, ENDPOINT_IN | bulk, 2, 64, 0, 0,
		7, 5, ENDPOINT_IN | (bulk + 1), 3, 8, 0, 16,
	};
	/* clang-format on */

	for (size_t i = 0; i < pcap->reader_count && i < PCAP_READERS_MAX; i++)
		if (pcap->readers[i] == reader->id)
			return;
	pcap->readers[pcap->reader_count++ % PCAP_READERS_MAX] = reader->id;
	descriptor_write(pcap, trace, device, sizeof(device));
	descriptor_write(pcap, trace, configuration, sizeof(configuration));
}

bool pcap_write(struct pcap *pcap, const struct slotd_trace *trace)
{
	bool outgoing = trace->channel == SLOTD_CHANNEL_COMMAND;
	bool notice = trace->channel == SLOTD_CHANNEL_NOTICE;
	struct usbmon_header usb = {
		.event = outgoing ? 'S' : 'C',
		.transfer_type = notice ? TRANSFER_INTERRUPT : TRANSFER_BULK,
		.endpoint = (outgoing ? 0 : ENDPOINT_IN) | (bulk_endpoint(trace->reader) + notice),
	};

	reader_introduce(pcap, trace);
	pcap->transfers++;
	packet_write(pcap, trace, usb, trace->data, trace->size);
	return pcap_flush(pcap);
}
