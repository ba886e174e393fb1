"""Results, going out. `record` turns a result into plain data; every output starts there."""
