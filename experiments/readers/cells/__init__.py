"""What single cells mean: numbers, units, dates and the words of headers."""
