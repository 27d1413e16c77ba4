"""What compiled kernels are made of: SIMD lanes, structs of arrays, a disk cache, threads."""
