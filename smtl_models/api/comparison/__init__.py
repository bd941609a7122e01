"""The parts of `compare`: what is to run, one run, the workers, the check for conflicts, the file and the table."""
