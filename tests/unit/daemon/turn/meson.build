test('policy', executable('test-policy', 'test-policy.c', dependencies: [cmocka, daemon_core]))
