executable('scenarios', 'main.c', 'calls.c', 'memory.c', 'payments.c', 'restarts.c', dependencies: libslotd)
