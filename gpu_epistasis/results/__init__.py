"""What runs write, and how it is read back: tables, run.json, archives and figures."""
