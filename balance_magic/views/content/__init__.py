"""What a result says. Each module takes frozen facts and returns the blocks of a document, in no format yet."""
