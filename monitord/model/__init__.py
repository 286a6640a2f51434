"""The records that the other packages pass to each other. They hold plain data only."""
