"""The stream benchmarks: workloads, the processes that read them, and the report."""
