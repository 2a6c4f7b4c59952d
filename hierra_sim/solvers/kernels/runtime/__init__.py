"""What the kernels are written in: jit options, structs, vector lanes and a clock."""
