"""Programs and cards that the PC/SC tests run."""
