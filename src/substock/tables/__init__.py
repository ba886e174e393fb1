"""Users' files, coming in.

`source` turns a file into rows and `reader` finds the table among them; every input starts there.
"""
