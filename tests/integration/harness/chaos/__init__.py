"""The chaos tests: rounds.py and audit.py for requests, and shop.py and books.py for payments."""
