"""The typed content of OUT.run.json: a module for each command, and `file` to read and write."""
