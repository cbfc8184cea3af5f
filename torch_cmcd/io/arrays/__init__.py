"""Arrays and files of named variables."""
