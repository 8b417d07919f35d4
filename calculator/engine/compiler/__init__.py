"""From a checked system to machine code, and the map of the memory that it works on."""
