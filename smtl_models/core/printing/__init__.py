"""A file for each kind of answer, which puts its record into words. `text` lays the words out."""
