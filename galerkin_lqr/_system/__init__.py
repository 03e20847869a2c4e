"""A checked linear plant as plain data, in waves. Everything downstream works from this."""
