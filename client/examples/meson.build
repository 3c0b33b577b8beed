foreach example : ['payment-loop', 'read-card', 'till', 'watch-events']
  executable(example, example + '.c', dependencies: libslotd)
endforeach
