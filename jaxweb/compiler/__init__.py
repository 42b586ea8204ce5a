"""Compile a JAX function into one native kernel, for a CPU or a GPU. Nothing here knows of food webs.

XLA is made for large arrays. This is for long programs on small ones, with branches and loops. Read it in this order:

    kernel       what the rest of the package calls; `records` are its arguments and results
    graph        a jaxpr as plain operations, some by way of `rewrites`; `finding_zeros` adds those of `sparse`
    machine      values, instructions, branches and loops, as LLVM text; `cpu` and `gpu` fill in the rest
    arrays       how an array lies along the lanes, and where it is kept
    elementwise, indexing, algebra, sparse, inverse       the tables of operations
    lowering     goes through a graph, and writes each operation
    cuda         memory and launches on a GPU; `prefetching` orders its loads
    cache        compiled code on disk; `notice` says that it is being made, and `identity` that a trace is known
"""
