/* The binary interface of libpcsclite.so.1. Programs go on using pcsc-lite's own headers. */
#pragma once

#include <stdint.h>

/* Unlike on Windows, these types are as wide as a pointer. */
typedef unsigned long DWORD;
typedef long LONG;
typedef LONG SCARDCONTEXT;
typedef LONG SCARDHANDLE;

#define MAX_ATR_SIZE 33
#define MAX_READERNAME 128
#define MAX_BUFFER_SIZE 264
#define MAX_BUFFER_SIZE_EXTENDED 65548
#define INFINITE 0xFFFFFFFF
#define SCARD_AUTOALLOCATE ((DWORD)-1)

typedef struct {
	const char *szReader;
	void *pvUserData;
	DWORD dwCurrentState;
	DWORD dwEventState;
	DWORD cbAtr;
	uint8_t rgbAtr[MAX_ATR_SIZE];
} SCARD_READERSTATE;

typedef struct {
	DWORD dwProtocol;
	DWORD cbPciLength;
} SCARD_IO_REQUEST;

/* Positive where LONG has 64 bits, and negative where it has 32. */
#define SCARD_RESULT(number) ((LONG)(0x80100000U + (number)))

#define SCARD_S_SUCCESS 0
#define SCARD_F_INTERNAL_ERROR SCARD_RESULT(0x01)
#define SCARD_E_CANCELLED SCARD_RESULT(0x02)
#define SCARD_E_INVALID_HANDLE SCARD_RESULT(0x03)
#define SCARD_E_INVALID_PARAMETER SCARD_RESULT(0x04)
#define SCARD_E_NO_MEMORY SCARD_RESULT(0x06)
#define SCARD_E_INSUFFICIENT_BUFFER SCARD_RESULT(0x08)
#define SCARD_E_UNKNOWN_READER SCARD_RESULT(0x09)
#define SCARD_E_TIMEOUT SCARD_RESULT(0x0A)
#define SCARD_E_SHARING_VIOLATION SCARD_RESULT(0x0B)
#define SCARD_E_NO_SMARTCARD SCARD_RESULT(0x0C)
#define SCARD_E_PROTO_MISMATCH SCARD_RESULT(0x0F)
#define SCARD_E_INVALID_VALUE SCARD_RESULT(0x11)
#define SCARD_F_COMM_ERROR SCARD_RESULT(0x13)
#define SCARD_E_NOT_TRANSACTED SCARD_RESULT(0x16)
#define SCARD_E_READER_UNAVAILABLE SCARD_RESULT(0x17)
#define SCARD_E_CARD_UNSUPPORTED SCARD_RESULT(0x1C)
#define SCARD_E_NO_SERVICE SCARD_RESULT(0x1D)
#define SCARD_E_SERVICE_STOPPED SCARD_RESULT(0x1E)
#define SCARD_E_UNSUPPORTED_FEATURE SCARD_RESULT(0x1F)
#define SCARD_E_NO_READERS_AVAILABLE SCARD_RESULT(0x2E)
#define SCARD_W_UNRESPONSIVE_CARD SCARD_RESULT(0x66)
#define SCARD_W_UNPOWERED_CARD SCARD_RESULT(0x67)
#define SCARD_W_RESET_CARD SCARD_RESULT(0x68)
#define SCARD_W_REMOVED_CARD SCARD_RESULT(0x69)
#define SCARD_W_SECURITY_VIOLATION SCARD_RESULT(0x6A)

#define SCARD_SCOPE_GLOBAL 3 /* The highest. */

#define SCARD_PROTOCOL_UNDEFINED 0
#define SCARD_PROTOCOL_T0 1
#define SCARD_PROTOCOL_T1 2
#define SCARD_PROTOCOL_ANY 3
#define SCARD_PROTOCOL_RAW 4
#define SCARD_PROTOCOL_T15 8

#define SCARD_SHARE_EXCLUSIVE 1
#define SCARD_SHARE_SHARED 2
#define SCARD_SHARE_DIRECT 3

#define SCARD_LEAVE_CARD 0
#define SCARD_RESET_CARD 1
#define SCARD_UNPOWER_CARD 2
#define SCARD_EJECT_CARD 3

/* For SCardStatus(). */
#define SCARD_ABSENT 0x02
#define SCARD_PRESENT 0x04
#define SCARD_SWALLOWED 0x08
#define SCARD_POWERED 0x10
#define SCARD_NEGOTIABLE 0x20

/* For SCardGetStatusChange(). */
#define SCARD_STATE_UNAWARE 0x000
#define SCARD_STATE_IGNORE 0x001
#define SCARD_STATE_CHANGED 0x002
#define SCARD_STATE_UNKNOWN 0x004
#define SCARD_STATE_UNAVAILABLE 0x008
#define SCARD_STATE_EMPTY 0x010
#define SCARD_STATE_PRESENT 0x020
#define SCARD_STATE_EXCLUSIVE 0x080
#define SCARD_STATE_INUSE 0x100
#define SCARD_STATE_MUTE 0x200

#define SCARD_ATTR_VENDOR_NAME 0x10100
#define SCARD_ATTR_VENDOR_IFD_VERSION 0x10102
#define SCARD_ATTR_VENDOR_IFD_SERIAL_NO 0x10103
#define SCARD_ATTR_CHANNEL_ID 0x20110
#define SCARD_ATTR_MAXINPUT 0x7A007
#define SCARD_ATTR_ICC_PRESENCE 0x90300
#define SCARD_ATTR_ICC_INTERFACE_STATUS 0x90301
#define SCARD_ATTR_ATR_STRING 0x90303
#define SCARD_ATTR_DEVICE_FRIENDLY_NAME 0x7FFF0003
#define SCARD_ATTR_DEVICE_SYSTEM_NAME 0x7FFF0004

/* PC/SC part 10. */
#define SCARD_CTL_CODE(number) (0x42000000 + (number))
#define CM_IOCTL_GET_FEATURE_REQUEST SCARD_CTL_CODE(3400)
#define FEATURE_VERIFY_PIN_DIRECT 0x06
#define FEATURE_MODIFY_PIN_DIRECT 0x07
#define FEATURE_IFD_PIN_PROPERTIES 0x0A
#define FEATURE_GET_TLV_PROPERTIES 0x12
#define FEATURE_CCID_ESC_COMMAND 0x13
#define PCSCv2_PART10_PROPERTY_wLcdLayout 1
#define PCSCv2_PART10_PROPERTY_bEntryValidationCondition 2
#define PCSCv2_PART10_PROPERTY_bTimeOut2 3
#define PCSCv2_PART10_PROPERTY_wLcdMaxCharacters 4
#define PCSCv2_PART10_PROPERTY_wLcdMaxLines 5
#define PCSCv2_PART10_PROPERTY_bPPDUSupport 9
#define PCSCv2_PART10_PROPERTY_dwMaxAPDUDataSize 10
#define PCSCv2_PART10_PROPERTY_wIdVendor 11
#define PCSCv2_PART10_PROPERTY_wIdProduct 12

#pragma GCC visibility push(default)

extern const SCARD_IO_REQUEST g_rgSCardT0Pci, g_rgSCardT1Pci, g_rgSCardRawPci;

const char *pcsc_stringify_error(LONG result);

LONG SCardEstablishContext(DWORD scope, const void *reserved1, const void *reserved2,
                           SCARDCONTEXT *ret_context);
LONG SCardReleaseContext(SCARDCONTEXT id);
LONG SCardIsValidContext(SCARDCONTEXT id);
LONG SCardCancel(SCARDCONTEXT id);
LONG SCardFreeMemory(SCARDCONTEXT id, const void *memory);
LONG SCardListReaderGroups(SCARDCONTEXT id, char *groups, DWORD *size);
LONG SCardListReaders(SCARDCONTEXT id, const char *groups, char *names, DWORD *size);
LONG SCardGetStatusChange(SCARDCONTEXT id, DWORD timeout_ms, SCARD_READERSTATE *states,
                          DWORD count);

LONG SCardConnect(SCARDCONTEXT id, const char *name, DWORD share_mode, DWORD protocols,
                  SCARDHANDLE *ret_card, DWORD *ret_protocol);
LONG SCardReconnect(SCARDHANDLE id, DWORD share_mode, DWORD protocols, DWORD disposition,
                    DWORD *ret_protocol);
LONG SCardDisconnect(SCARDHANDLE id, DWORD disposition);
LONG SCardBeginTransaction(SCARDHANDLE id);
LONG SCardEndTransaction(SCARDHANDLE id, DWORD disposition);
LONG SCardStatus(SCARDHANDLE id, char *name, DWORD *name_size, DWORD *ret_state,
                 DWORD *ret_protocol, uint8_t *atr, DWORD *atr_size);
LONG SCardTransmit(SCARDHANDLE id, const SCARD_IO_REQUEST *send_pci, const uint8_t *command,
                   DWORD command_size, SCARD_IO_REQUEST *receive_pci, uint8_t *response,
                   DWORD *response_size);
LONG SCardControl(SCARDHANDLE id, DWORD code, const void *command, DWORD command_size,
                  void *response, DWORD capacity, DWORD *ret_size);
LONG SCardGetAttrib(SCARDHANDLE id, DWORD attribute, uint8_t *value, DWORD *size);
LONG SCardSetAttrib(SCARDHANDLE id, DWORD attribute, const uint8_t *value, DWORD size);

#pragma GCC visibility pop
