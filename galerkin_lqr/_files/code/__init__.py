"""A controller as source code for the plant: C99, and IEC 61131-3 Structured Text."""
