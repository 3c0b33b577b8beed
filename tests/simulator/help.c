/* The text of --help. */
#include "help.h"

#include <stdio.h>
#include <string.h>

#include "control/request.h"
#include "reader/model.h"

#define WIDTH 80

static const char usage[] =
	"Usage: slotsim [OPTION...] [-- PROGRAM [ARGUMENT...]]\n"
	"       slotsim [--control PATH] exec -- PROGRAM [ARGUMENT...]\n"
	"       slotsim [--control PATH] COMMAND [ARGUMENT...]\n"
	"\n"
	"Simulates USB smart-card readers and cards under any libusb program. It ends with\n"
	"the program's status, or with 1 if that was 0 but a rule of CCID or ISO 7816-3 was\n"
	"broken. Without a program it runs until stopped, and exec starts programs on it.\n"
	"\n"
	"  --reader READER   plug a reader into the next port (1-1, 1-2...)\n"
	"  --card CARD       put a card into that reader's next slot; '' skips a slot\n"
	"  --control PATH    the control socket; commands also take $SLOTSIM_CONTROL\n"
	"  --record FILE     write all traffic and every executed APDU, as JSON lines\n"
	"  --real-time       delay each reply as long as hardware would\n"
	"  --usbip PORT      serve USB/IP on 127.0.0.1 in place of the virtual bus\n"
	"  --help, --version\n"
	"\n"
	"Example: slotsim --reader acr40t --card t1,wtx=1 -- slotd --socket /tmp/slotd.sock\n";

static const char cards[] =
	"\nCARD is KIND[,OPTION...], or the serial number of a removed card:\n"
	"  t0, t1, dual, card,atr=HEX, acos3, desfire\n"
	"  Options: atr=HEX warm-atr=HEX classes=ABC pin=HEX pps=accept|ignore|decline\n"
	"  max-rate=N wtx=N wtx-multiplier=N ifs-request=N mute mute-resets=N\n"
	"  fragile pps-limit=HEX cla=HEX busy=MS busy-ins=HEX busy-interval=MS forgetful\n"
	"  bank-t0, bank-t1, which also take: pin=DIGITS tries=N atc=N aid=HEX pan=DIGITS\n"
	"  decision=approve|online|decline blocked no-directory\n"
	"  file,path=FILE answers from a transcript, such as the output of slotctl script\n"
	"  vpcd[,port=N|,path=SOCKET][,timeout=MS] is the card emulator that connects there\n"
	"Memory cards, which take load=FILE and options of their own:";

static const char fault_options[] =
	"  Options: on=any|power-on|power-off|status|parameters|escape|abort|transfer|apdu\n"
	"  ins=HEX when=before|after skip=N times=N forever, and where they apply\n"
	"  ms=N count=N length=N code=HEX data=HEX card=CARD errno=N\n"
	"\n"
	"CONDITION is COUNTER=N, for at least N, or one of:\n"
	"  held not-held busy idle powered unpowered claimed unclaimed listening deaf\n"
	"  armed fired pressed released working not-working\n";

static void print_names(const char *(*name_at)(size_t index))
{
	size_t column = WIDTH;
	const char *name;

	for (size_t i = 0; (name = name_at(i)); i++) {
		if (column + 1 + strlen(name) > WIDTH) {
			printf("\n ");
			column = 1;
		}
		column += printf(" %s", name);
	}
	printf("\n");
}

static const char *fault_name_at(size_t index)
{
	return index + 1 < FAULT_KIND_COUNT ? fault_name(index + 1) : NULL;
}

void help_print(void)
{
	printf("%s\nCommands, where PORT is like 1-1 and SLOT like 1-1/0:\n", usage);
	for (size_t i = 0; verb_at(i); i++) {
		const struct verb *verb = verb_at(i);

		printf("  %s %-*s %s\n", verb->name, 39 - (int)strlen(verb->name), verb->arguments,
		       verb->summary);
	}
	printf("\nREADER is MODEL[,OPTION...]:\n");
	for (size_t i = 0; model_at(i); i++)
		printf("  %-12s %s\n", model_at(i)->name, model_at(i)->summary);
	printf("%s%s", reader_options_help, cards);
	print_names(memory_card_part_name);
	printf("\nFAULT is one of:");
	print_names(fault_name_at);
	printf("%s", fault_options);
}
