executable('scenarios', 'main.c', 'calls.c', 'restarts.c', dependencies: libslotd)
