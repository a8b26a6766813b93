"""The SQLite database: its layout, its writer thread, its queries and its retention."""
