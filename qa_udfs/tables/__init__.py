"""Our tables: their columns, their layout, and the formats that they are stored in."""
