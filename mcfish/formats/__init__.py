"""Reading and writing the files in which stocks are exchanged."""
