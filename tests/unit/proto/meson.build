test('proto', executable('test-proto', 'test-proto.c', dependencies: [cmocka, text, wire]))
