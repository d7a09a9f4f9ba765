"""Records as small, exact, self-checking blocks. It knows nothing of SQLite."""
