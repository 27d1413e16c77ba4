"""Tables as people save them: their container, header, numbers, dates and names."""
