memory_card_dep = declare_dependency(
  include_directories: include_directories('.'),
  dependencies: dependency('jansson'),
)
