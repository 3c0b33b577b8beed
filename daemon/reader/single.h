/* The operation that sends one command and keeps the reply's data. */
#pragma once

#include "base/buffer.h"
#include "reader/operation.h"

struct single {
	struct operation operation;
	struct buffer answer;
};

void single_init(struct single *single, struct reader_command command);
void single_done(struct single *single);
