/* The operation that sends one command and keeps the reply's data. */
#pragma once

#include "base/buffer.h"
#include "reader/operation.h"

struct simple_command {
	struct operation operation;
	struct buffer answer;
};

void simple_command_init(struct simple_command *simple, struct reader_command command);
void simple_command_done(struct simple_command *simple);
