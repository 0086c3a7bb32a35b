"""Read census tables as offices publish them. docs/reading.md describes what is understood."""
