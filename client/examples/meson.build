foreach example : ['payment-loop', 'read-card', 'watch-events']
  executable(example, example + '.c', dependencies: libslotd)
endforeach
