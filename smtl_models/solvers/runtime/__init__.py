"""What solvers run on: compiled kernels and their cache, BLAS threads, and worker processes."""
