"""The master problem: choose one column (a support) for each task, under the penalties that tie the tasks together."""
