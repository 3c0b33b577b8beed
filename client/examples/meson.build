foreach example : ['read-card', 'watch-events']
  executable(example, example + '.c', dependencies: libslotd)
endforeach
