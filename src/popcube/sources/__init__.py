"""Public files: downloads by checksum, and the series of the UN and the World Bank."""
