"""Making a model fit for an engine: units, squares, faint terms, and its continuous part."""
