/* One open device node in a program on the virtual bus. Errors are negative errno values. */
#pragma once

#include <stdbool.h>

struct node;

/* Returns the descriptor for the program, which stays open after node_free(). */
int node_open(int address, struct node **ret_node);
void node_free(struct node *node);
int node_ioctl(struct node *node, unsigned long request, void *argument);
