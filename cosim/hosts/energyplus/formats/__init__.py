"""IDF and epJSON: their dictionary, their text, and a set of objects."""
