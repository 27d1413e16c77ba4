"""What crosses a boundary: events, sensor lists, readings, tables and datasets."""
