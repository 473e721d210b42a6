"""The paper's queue-based algorithms, QNSD and C-QNSD."""
