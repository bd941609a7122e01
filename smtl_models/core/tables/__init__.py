"""From a table's columns to the fields of Tasks: roles, task labels, factors and wildcards."""
