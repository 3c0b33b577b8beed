executable('scenarios', 'main.c', 'calls.c', 'memory.c', 'restarts.c', dependencies: libslotd)
