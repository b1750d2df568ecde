"""Reading a book's input: partitions, watermarks and offsets."""
