"""Signal files and saved filters. Only `save_filter` and `load_filter`, exported at the top level, are public."""
