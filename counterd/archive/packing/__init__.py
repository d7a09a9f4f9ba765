"""Records as small, exact blocks. It knows nothing of SQLite."""
